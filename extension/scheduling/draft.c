#include "extension/scheduling/draft.h"

#include "extension/scheduling/load_profile.h"
#include "storage/arithmetic.h"

/* The starts that one draft may weigh, over all its offers. */
#define MAX_STARTS 200000000

/* A longer grain is better as long as rounding up to it adds no more than this share of load. */
#define TOLERABLE_WASTE 0.004
#define LONGEST_GRAIN 86400

/* On the paper's workload 2, anything from 0.3 to 0.6 does about as well. */
#define SNUGNESS 0.4

struct Draft
{
    const Workspace *workspace;
    const LineUp *line_up;
    Assignment *assignments;
    int64_t grain;
    LoadProfile *profile;
    Space space;

    int32_t *resources; /* every resource's own number */
    int32_t *route;     /* the disks of the demand in hand */
    bool *has_space;    /* by first disk */
};

/* An offer's disk time, and its memory and network if those are limited. */
typedef struct Needs
{
    Demand each[3];
    int32_t count;
} Needs;

/* The rounds that every period and every start so far is a multiple of. */
static int64_t common_beat(const LineUp *line_up, const Assignment *assignments)
{
    int64_t beat = 0;

    if (line_up->fixed_count > 0)
        return 1;
    for (int32_t i = 0; i < line_up->offer_count; i++)
    {
        const Offer *offer = &line_up->offers[i];

        /* Two rotations that differ may meet in the middle of a grain. */
        if (offer->disk_count > 0 && line_up->layout == LAYOUT_COARSE)
            return 1;
        beat = gcd64(beat, assignments[i].period);
        if (assignments[i].scheduled)
            beat = gcd64(beat, assignments[i].first_round);
        if (offer->phase_pinned)
            beat = gcd64(beat, floor_mod(offer->phase, assignments[i].period));
    }
    return max64(beat, 1);
}

static bool wastes_little(const LineUp *line_up, const Assignment *assignments, int64_t grain)
{
    double needed = 0;
    double charged = 0;

    for (int32_t i = 0; i < line_up->offer_count; i++)
    {
        double period = (double)assignments[i].period;
        int64_t rounds = offer_reading(line_up, &line_up->offers[i], assignments[i].period).rounds;

        needed += (double)rounds / period;
        charged += (double)(ceil_div(rounds, grain) * grain) / period;
    }
    return charged <= needed * (1 + TOLERABLE_WASTE);
}

/* The longest grain that wastes little; but a longer one if periods would not fit the profile. */
static int64_t choose_grain(const Draft *draft, int64_t longest_cycle)
{
    const LineUp *line_up = draft->line_up;
    int64_t beat = common_beat(line_up, draft->assignments);
    int64_t longest_period = 1;
    int64_t chosen = 0;

    for (int32_t i = 0; i < line_up->offer_count; i++)
        longest_period = max64(longest_period, draft->assignments[i].period);
    for (int64_t grain = min64(beat, LONGEST_GRAIN); grain >= 1; grain--)
    {
        if (beat % grain != 0)
            continue;
        if (chosen > 0 && longest_period / grain > longest_cycle)
            break;
        draft->workspace->check_interrupts();
        chosen = grain;
        if (wastes_little(line_up, draft->assignments, grain))
            break;
    }
    return chosen;
}

/* Step b of the demand is on the disk where the clip is at the start of its grain b. */
static Demand disk_demand(Draft *draft, const Offer *offer, const Assignment *assignment)
{
    const LineUp *line_up = draft->line_up;
    Reading reading = offer_reading(line_up, offer, assignment->period);
    int32_t stripes = stripe_count(line_up, offer);
    int64_t hop = line_up->layout == LAYOUT_COARSE ? draft->grain : 1;
    int32_t stops = stripes / (int32_t)gcd64(stripes, hop);
    int64_t steps = ceil_div(reading.rounds, draft->grain);

    for (int32_t stop = 0; stop < stops; stop++)
        draft->route[stop] = stripe_disk(line_up, offer, assignment->disk, stop * hop);
    return (Demand){.amount = reading.read_ns,
                    .first_round = assignment->first_round / draft->grain,
                    .period = assignment->period / draft->grain,
                    .runs = FOREVER,
                    .steps = steps,
                    .stride = 1,
                    .columns = steps,
                    .resources = draft->route,
                    .resource_count = stops,
                    .together = line_up->layout == LAYOUT_FINE};
}

static void add_showing_demand(const Draft *draft, Needs *demands, int64_t rounds, int32_t resource,
                               int64_t amount)
{
    Demand *demand = &demands->each[demands->count++];

    *demand = demands->each[0];
    demand->amount = amount;
    demand->steps = ceil_div(rounds, draft->grain);
    demand->columns = demand->steps;
    demand->resources = &draft->resources[resource];
    demand->resource_count = 1;
}

static Needs demands_of(Draft *draft, const Offer *offer, const Assignment *assignment)
{
    const LineUp *line_up = draft->line_up;
    Needs demands = {.each = {disk_demand(draft, offer, assignment)}, .count = 1};

    if (line_up->memory_bytes != UNLIMITED && offer->buffer_bytes > 0)
        add_showing_demand(draft, &demands, offer->length + offer->hold_rounds,
                           MEMORY_RESOURCE(line_up), offer->buffer_bytes);
    if (line_up->network_rate != UNLIMITED && offer->send_rate > 0)
        add_showing_demand(draft, &demands, offer->length, NETWORK_RESOURCE(line_up),
                           offer->send_rate);
    return demands;
}

static void book(Draft *draft, const Offer *offer, const Assignment *assignment)
{
    Needs demands = demands_of(draft, offer, assignment);

    for (int32_t i = 0; i < demands.count; i++)
        load_profile_add(draft->profile, &demands.each[i]);
    space_take(&draft->space, offer, assignment);
}

static LoadProfile *empty_profile(const Workspace *workspace, const LineUp *line_up,
                                  int64_t longest_cycle)
{
    int64_t *capacities = WORKSPACE_ARRAY(workspace, int64_t, RESOURCE_COUNT(line_up));

    for (int32_t disk = 0; disk < line_up->disk_count; disk++)
        capacities[disk] = disk_budget_ns(&line_up->model, line_up->round_us);
    capacities[MEMORY_RESOURCE(line_up)] = line_up->memory_bytes;
    capacities[NETWORK_RESOURCE(line_up)] = line_up->network_rate;

    LoadProfile *profile =
        load_profile_create(workspace, capacities, RESOURCE_COUNT(line_up), longest_cycle);

    workspace->release(capacities);
    return profile;
}

Draft *draft_create(const Workspace *workspace, const LineUp *line_up, Assignment *assignments)
{
    return draft_create_keen(workspace, line_up, assignments, 0);
}

Draft *draft_create_keen(const Workspace *workspace, const LineUp *line_up, Assignment *assignments,
                         int64_t cycle)
{
    int32_t resource_count = RESOURCE_COUNT(line_up);
    int64_t affordable = MAX_STARTS / max64(line_up->offer_count, 1) / resource_count;
    int64_t longest_cycle =
        min64(load_profile_longest_cycle(resource_count), max64(affordable, cycle));
    Draft *draft = WORKSPACE_ARRAY(workspace, Draft, 1);

    *draft = (Draft){.workspace = workspace,
                     .line_up = line_up,
                     .assignments = assignments,
                     .profile = empty_profile(workspace, line_up, longest_cycle),
                     .space = space_create(workspace, line_up),
                     .resources = WORKSPACE_ARRAY(workspace, int32_t, resource_count),
                     .route = WORKSPACE_ARRAY(workspace, int32_t, line_up->disk_count),
                     .has_space = WORKSPACE_ARRAY(workspace, bool, line_up->disk_count)};
    draft->grain = choose_grain(draft, longest_cycle);
    for (int32_t resource = 0; resource < resource_count; resource++)
        draft->resources[resource] = resource;

    for (int32_t i = 0; i < line_up->fixed_count; i++)
        load_profile_add(draft->profile, &line_up->fixed[i]);
    for (int32_t i = 0; i < line_up->offer_count; i++)
        if (assignments[i].scheduled)
            book(draft, &line_up->offers[i], &assignments[i]);
    return draft;
}

void draft_destroy(Draft *draft)
{
    const Workspace *workspace = draft->workspace;

    load_profile_destroy(draft->profile);
    space_destroy(workspace, &draft->space);
    workspace->release(draft->has_space);
    workspace->release(draft->route);
    workspace->release(draft->resources);
    workspace->release(draft);
}

static Shortage shortage_at(const LineUp *line_up, Start start)
{
    if (start.resource == MEMORY_RESOURCE(line_up))
        return (Shortage){.kind = SHORT_OF_MEMORY, .missing = start.missing};
    if (start.resource == NETWORK_RESOURCE(line_up))
        return (Shortage){.kind = SHORT_OF_NETWORK, .missing = start.missing};
    return (Shortage){SHORT_OF_DISK_TIME, start.resource, start.missing};
}

/* Tries the start in the offer's assignment, with every delay if it `slides` and disk if it
 * `turns`.
 */
static void try_starts(Draft *draft, int32_t index, bool slides, bool turns)
{
    const LineUp *line_up = draft->line_up;
    const Offer *offer = &line_up->offers[index];
    Assignment *assignment = &draft->assignments[index];

    draft->workspace->check_interrupts();
    assignment->shortage = space_survey(&draft->space, offer, assignment,
                                        turns ? line_up->disk_count : 1, draft->has_space);
    if (assignment->shortage.missing > 0)
        return;

    Needs demands = demands_of(draft, offer, assignment);
    StartSearch search = {.demands = demands.each,
                          .demand_count = demands.count,
                          .delays = slides ? demands.each[0].period : 1,
                          .disks = draft->resources,
                          .disk_count = turns ? line_up->disk_count : 0,
                          .turn_allowed = draft->has_space,
                          .snugness = SNUGNESS};
    Start start = load_profile_best_start(draft->profile, &search);

    if (start.missing > 0)
    {
        assignment->shortage = shortage_at(line_up, start);
        return;
    }
    assignment->scheduled = true;
    assignment->first_round += start.delay * draft->grain;
    assignment->disk += start.turn;
    book(draft, offer, assignment);
}

void draft_offer(Draft *draft, int32_t index)
{
    const LineUp *line_up = draft->line_up;
    const Offer *offer = &line_up->offers[index];
    Assignment *assignment = &draft->assignments[index];

    assignment->first_round = offer->phase_pinned ? floor_mod(offer->phase, assignment->period) : 0;
    assignment->disk = stripe_disk(line_up, offer, 0, 0);
    try_starts(draft, index, !offer->phase_pinned,
               offer->disk_count == 0 && line_up->layout != LAYOUT_FINE);
}

void draft_offer_at(Draft *draft, int32_t index, int64_t first_round, int32_t disk)
{
    draft->assignments[index].first_round = first_round;
    draft->assignments[index].disk = disk;
    try_starts(draft, index, false, false);
}

int64_t draft_grain(const Draft *draft)
{
    return draft->grain;
}

int64_t draft_effort(const Draft *draft)
{
    return load_profile_effort(draft->profile) + draft->space.effort;
}
