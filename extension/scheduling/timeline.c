#include <string.h>

#include "extension/scheduling/timeline.h"
#include "storage/arithmetic.h"

/* Most requests fit at once, so the first stretch of delays that is looked at is short. */
#define FIRST_DELAYS 64
#define LATER_DELAYS 8192

#define REMEMBERED_CLASHES 256

/* The least spacing above a given one among the demands on a resource, or zero. */
static int64_t next_spacing(Demands demands, int32_t resource, int64_t above)
{
    int64_t least = 0;

    for (int32_t i = 0; i < demands.count; i++)
    {
        int64_t spacing = demand_spacing(&demands.items[i]);

        if (spacing > above && (least == 0 || spacing < least) &&
            demand_uses(&demands.items[i], resource))
            least = spacing;
    }
    return least;
}

void timeline_add(const Workspace *workspace, Demands demands, int32_t resource, int64_t since,
                  int64_t round_count, int64_t *load)
{
    int64_t *changes = WORKSPACE_ARRAY(workspace, int64_t, round_count);
    int64_t spacing = 0;

    while ((spacing = next_spacing(demands, resource, spacing)) != 0)
    {
        memset(changes, 0, round_count * sizeof(*changes));
        for (int32_t i = 0; i < demands.count; i++)
        {
            const Demand *demand = &demands.items[i];

            if (demand_spacing(demand) == spacing && demand_uses(demand, resource))
                demand_mark(workspace, demand, resource, (Stretch){since, round_count}, changes);
        }
        for (int64_t i = 0; i < round_count; i++)
        {
            if (i >= spacing)
                changes[i] += changes[i - spacing];
            load[i] += changes[i];
        }
    }
    workspace->release(changes);
}

void timeline_add_booked(const Workspace *workspace, Booked booked, int32_t resource, int64_t since,
                         int64_t round_count, int64_t *load)
{
    timeline_add(workspace, booked.demands, resource, since, round_count, load);
    for (int32_t i = 0; i < booked.tally_count; i++)
        if (booked.tallies[i].resource == resource)
            tally_add(&booked.tallies[i], since, round_count, load);
}

/* The loads of several resources over one stretch, each resource's rounds together. */
typedef struct Loads
{
    int64_t *cells;
    Stretch stretch;
} Loads;

/* A place where a wanted demand once did not fit. */
typedef struct Clash
{
    int32_t resource;
    int64_t round;
} Clash;

typedef struct Search
{
    const Workspace *workspace;
    const Resource *resources;
    int32_t resource_count;
    Loads wanted;
    Loads booked;
} Search;

static Loads sum_loads(const Search *search, Booked booked, Stretch stretch)
{
    Loads loads = {
        WORKSPACE_ARRAY(search->workspace, int64_t, search->resource_count * stretch.round_count),
        stretch};

    for (int32_t i = 0; i < search->resource_count; i++)
        timeline_add_booked(search->workspace, booked, search->resources[i].id, stretch.since,
                            stretch.round_count, loads.cells + i * stretch.round_count);
    return loads;
}

static int64_t load_at(const Loads *loads, int32_t resource, int64_t round)
{
    int64_t i = round - loads->stretch.since;

    return i < 0 || i >= loads->stretch.round_count
               ? 0
               : loads->cells[resource * loads->stretch.round_count + i];
}

/* A resource that is overbooked already, as after a setting is lowered, stops only who needs it. */
static int64_t shortfall(const Search *search, int64_t delay, Clash place)
{
    int64_t wanted = load_at(&search->wanted, place.resource, place.round - delay);

    return wanted == 0 ? 0
                       : wanted + load_at(&search->booked, place.resource, place.round) -
                             search->resources[place.resource].capacity;
}

/* Looks from the end, since the latest clash rules out the most delays after this one. */
static bool find_clash(const Search *search, int64_t delay, Clash *clash)
{
    Stretch wanted = search->wanted.stretch;

    search->workspace->check_interrupts();
    for (int64_t i = wanted.round_count - 1; i >= 0; i--)
        for (int32_t resource = 0; resource < search->resource_count; resource++)
        {
            *clash = (Clash){resource, wanted.since + delay + i};
            if (shortfall(search, delay, *clash) > 0)
                return true;
        }
    return false;
}

static void find_worst_shortfall(const Search *search, Fit *fit)
{
    Stretch wanted = search->wanted.stretch;
    double worst = 0;

    for (int32_t resource = 0; resource < search->resource_count; resource++)
        for (int64_t i = 0; i < wanted.round_count; i++)
        {
            int64_t missing = shortfall(search, 0, (Clash){resource, wanted.since + i});
            double share = (double)missing / (double)max64(search->resources[resource].capacity, 1);

            if (share > worst)
            {
                worst = share;
                fit->resource = search->resources[resource].id;
                fit->missing = missing;
            }
        }
}

static bool fits_when_alone(const Search *search)
{
    Search alone = *search;
    Clash clash;

    alone.booked = (Loads){0};
    return !find_clash(&alone, 0, &clash);
}

static Stretch stretch_of(Demands demands)
{
    int64_t since = FOREVER;
    int64_t until = 0;

    for (int32_t i = 0; i < demands.count; i++)
    {
        since = min64(since, demands.items[i].first_round);
        until = max64(until, demand_end(&demands.items[i]));
    }
    return (Stretch){since, until - since};
}

Fit timeline_first_fit(const Workspace *workspace, Demands wanted, Booked booked,
                       const Resource *resources, int32_t resource_count, Delays delays)
{
    Search search = {
        .workspace = workspace, .resources = resources, .resource_count = resource_count};
    Stretch span = stretch_of(wanted);
    Fit fit = {.delay = NO_DELAY_FITS};

    /* Delays a whole rotation apart visit the same disks, so they tend to clash in one place. */
    int64_t phases = min64(demand_spacing(&wanted.items[0]), REMEMBERED_CLASHES);
    Clash clashes[REMEMBERED_CLASHES] = {0};
    int64_t delay = 0;

    search.wanted = sum_loads(&search, (Booked){.demands = wanted}, span);
    while (delay <= delays.longest && fit.delay == NO_DELAY_FITS)
    {
        int64_t until =
            min64(delay + (delay == 0 ? FIRST_DELAYS : LATER_DELAYS), delays.longest + 1);

        search.booked = sum_loads(&search, booked,
                                  (Stretch){span.since + delay, span.round_count + until - delay});
        if (delay == 0)
            find_worst_shortfall(&search, &fit);
        if (delay == 0 && fit.missing > 0 && !fits_when_alone(&search))
            delay = delays.longest + 1;

        for (; delay < until && fit.delay == NO_DELAY_FITS; delay++)
        {
            Clash *clash = &clashes[delay % phases];

            if ((delay + delays.phase) % delays.cycle < delays.open &&
                shortfall(&search, delay, *clash) <= 0 && !find_clash(&search, delay, clash))
                fit.delay = delay;
        }
        workspace->release(search.booked.cells);
    }
    workspace->release(search.wanted.cells);
    return fit;
}

Overload timeline_last_overload(const Workspace *workspace, Demands wanted, Booked booked,
                                const Resource *resources, int32_t resource_count, int64_t since,
                                int64_t until)
{
    Search search = {
        .workspace = workspace, .resources = resources, .resource_count = resource_count};
    Overload overload = {0};

    for (; until > since && overload.missing == 0; until -= LATER_DELAYS)
    {
        int64_t round_count = min64(until - since, LATER_DELAYS);
        Clash clash;

        search.wanted = sum_loads(&search, (Booked){.demands = wanted},
                                  (Stretch){until - round_count, round_count});
        search.booked = sum_loads(&search, booked, search.wanted.stretch);
        if (find_clash(&search, 0, &clash))
            overload =
                (Overload){clash.round, resources[clash.resource].id, shortfall(&search, 0, clash)};
        workspace->release(search.booked.cells);
        workspace->release(search.wanted.cells);
    }
    return overload;
}
