/*
 * Each period has a table of its own, one period long. The load in round t is the sum of every
 * table's cell at t modulo its cycle, and the trouble is to find the worst t without visiting
 * the least common multiple of the cycles.
 *
 * The hub is a cycle that every factor shared by two tables divides. By the Chinese remainder
 * theorem, once t is fixed modulo the hub, the tables' phases can be chosen independently. So
 * each table is reduced to its crest, the maximum over the phases that agree with a phase of the
 * hub, and the crests are summed. If a shared factor does not fit in the hub, that sum is still
 * an upper bound.
 */
#include "extension/scheduling/load_profile.h"

#include <math.h>

#include "extension/scheduling/arithmetic.h"
#include "extension/scheduling/footprint.h"

#define MAX_TABLES 128 /* times LOAD_CEILING, this stays within 64 bits */
#define MAX_TABLE_CELLS (INT64_C(1) << 20)
#define MAX_TOTAL_CELLS (INT64_C(1) << 23)
#define LARGEST_FOLDING_FACTOR 100

/* The effort of trying a start or aiming a probe, and of tracing a mark. */
#define STEPS_PER_TRIAL 4
#define STEPS_PER_MARK 12

/* Loads by resource and phase. */
typedef struct Grid
{
    int64_t *cells;
    int32_t cycle;
} Grid;

typedef struct Table
{
    Grid load;
    Grid crest; /* over the greatest common divisor of the table's cycle and the hub's */
} Table;

struct LoadProfile
{
    const Workspace *workspace;
    int32_t resource_count;
    int64_t *capacities;
    int64_t longest_cycle;
    bool exact;
    int64_t effort;

    Table tables[MAX_TABLES]; /* the first has a cycle of one, which divides every period */
    int32_t table_count;
    int64_t table_cells;
    Grid hub; /* the sum of the crests */

    /*
     * For each resource, the worst total load at each phase of one table. Searches come in runs
     * of one period and an addition touches few resources, so most rows stay good.
     */
    Grid outlook;
    const Table **outlook_of; /* by resource; NULL if the row is stale */

    Footprint footprint;
};

/* A mark of the footprint as it falls at one turn. */
typedef struct Probe
{
    const int64_t *outlook;
    int64_t room; /* the capacity less the mark's amount */
    double scale; /* one over the capacity */
    int32_t phase;
    int32_t resource;
} Probe;

static Grid new_grid(const LoadProfile *profile, int64_t cycle)
{
    return (Grid){WORKSPACE_ARRAY(profile->workspace, int64_t, profile->resource_count * cycle),
                  (int32_t)cycle};
}

static void replace_grid(const LoadProfile *profile, Grid *grid, int64_t cycle)
{
    if (grid->cells != NULL)
        profile->workspace->release(grid->cells);
    *grid = new_grid(profile, cycle);
}

static int64_t *row(const Grid *grid, int32_t resource)
{
    return &grid->cells[(int64_t)resource * grid->cycle];
}

static void raise_crest(LoadProfile *profile, Table *table, int32_t resource, int32_t phase)
{
    int32_t shared = phase % table->crest.cycle;
    int64_t *crest = &row(&table->crest, resource)[shared];
    int64_t *hub = row(&profile->hub, resource);
    int64_t rise = row(&table->load, resource)[phase] - *crest;

    if (rise <= 0)
        return;
    *crest += rise;
    profile->effort += profile->hub.cycle / table->crest.cycle;
    for (int32_t t = shared; t < profile->hub.cycle; t += table->crest.cycle)
        hub[t] += rise;
}

static void rebuild_hub(LoadProfile *profile, int64_t cycle)
{
    replace_grid(profile, &profile->hub, cycle);
    for (int32_t i = 0; i < profile->table_count; i++)
    {
        Table *table = &profile->tables[i];

        profile->workspace->check_interrupts();
        replace_grid(profile, &table->crest, gcd64(table->load.cycle, cycle));
        for (int32_t resource = 0; resource < profile->resource_count; resource++)
            for (int32_t phase = 0; phase < table->load.cycle; phase++)
                raise_crest(profile, table, resource, phase);
    }
}

/* The hub only ever grows by a factor, so no bound that a caller has relied on gets worse. */
static int64_t hub_cycle_with(LoadProfile *profile, int64_t cycle)
{
    int64_t hub = profile->hub.cycle;

    for (int32_t i = 0; i < profile->table_count; i++)
    {
        int64_t wider = saturating_lcm(hub, gcd64(cycle, profile->tables[i].load.cycle));

        if (wider <= profile->longest_cycle)
            hub = wider;
        else
            profile->exact = false;
    }
    return hub;
}

static Table *add_table(LoadProfile *profile, int64_t cycle)
{
    int64_t hub = hub_cycle_with(profile, cycle);
    Table *table = &profile->tables[profile->table_count++];

    table->load = new_grid(profile, cycle);
    table->crest = new_grid(profile, gcd64(cycle, hub));
    profile->table_cells += profile->resource_count * cycle;
    if (hub != profile->hub.cycle)
        rebuild_hub(profile, hub);
    if (cycle > profile->outlook.cycle)
        replace_grid(profile, &profile->outlook, cycle);
    for (int32_t resource = 0; resource < profile->resource_count; resource++)
        profile->outlook_of[resource] = NULL;
    return table;
}

/* A period that is too long keeps its small factors, which other periods are likely to share. */
static int64_t cycle_for(int64_t period, int64_t longest)
{
    int64_t cycle = 1;

    if (period <= longest)
        return period;
    for (int64_t factor = 2; factor <= LARGEST_FOLDING_FACTOR; factor++)
        for (; period % factor == 0 && cycle * factor <= longest; period /= factor)
            cycle *= factor;
    return cycle;
}

/* A table whose cycle divides the period. */
static Table *table_for(LoadProfile *profile, int64_t period)
{
    int64_t cycle = cycle_for(period, profile->longest_cycle);
    Table *longest = &profile->tables[0];

    for (int32_t i = 1; i < profile->table_count; i++)
    {
        Table *table = &profile->tables[i];

        if (table->load.cycle > longest->load.cycle && period % table->load.cycle == 0)
            longest = table;
    }
    if (longest->load.cycle >= cycle || profile->table_count == MAX_TABLES ||
        profile->table_cells + profile->resource_count * cycle > MAX_TOTAL_CELLS)
        return longest;
    return add_table(profile, cycle);
}

int64_t load_profile_longest_cycle(int32_t resource_count)
{
    return MAX_TABLE_CELLS / max64(resource_count, 1);
}

LoadProfile *load_profile_create(const Workspace *workspace, const int64_t *capacities,
                                 int32_t resource_count, int64_t longest_cycle)
{
    LoadProfile *profile = WORKSPACE_ARRAY(workspace, LoadProfile, 1);

    profile->workspace = workspace;
    profile->resource_count = resource_count;
    profile->longest_cycle =
        max64(1, min64(longest_cycle, load_profile_longest_cycle(resource_count)));
    profile->exact = true;
    profile->capacities = WORKSPACE_ARRAY(workspace, int64_t, resource_count);
    for (int32_t resource = 0; resource < resource_count; resource++)
        profile->capacities[resource] = min64(capacities[resource], LOAD_CEILING - 1);
    profile->outlook_of = WORKSPACE_ARRAY(workspace, const Table *, resource_count);
    profile->hub = new_grid(profile, 1);
    add_table(profile, 1);
    return profile;
}

void load_profile_destroy(LoadProfile *profile)
{
    const Workspace *workspace = profile->workspace;

    for (int32_t i = 0; i < profile->table_count; i++)
    {
        workspace->release(profile->tables[i].load.cells);
        workspace->release(profile->tables[i].crest.cells);
    }
    footprint_release(workspace, &profile->footprint);
    workspace->release(profile->hub.cells);
    workspace->release(profile->outlook.cells);
    workspace->release((void *)profile->outlook_of);
    workspace->release(profile->capacities);
    workspace->release(profile);
}

static void trace(LoadProfile *profile, const Table *table, const Demand *demands, int32_t count)
{
    footprint_trace(profile->workspace, &profile->footprint, demands, count,
                    profile->resource_count, table->load.cycle);
    profile->effort += STEPS_PER_MARK * (int64_t)profile->footprint.count;
}

void load_profile_add(LoadProfile *profile, const Demand *demand)
{
    Table *table = table_for(profile, demand->period);
    const Footprint *footprint = &profile->footprint;

    trace(profile, table, demand, 1);
    for (int32_t i = 0; i < footprint->count; i++)
    {
        const Mark *mark = &footprint->marks[i];
        int64_t *load = &row(&table->load, mark->resource)[mark->phase];

        *load = min64(saturating_add(*load, mark->amount), LOAD_CEILING);
        raise_crest(profile, table, mark->resource, mark->phase);
        profile->outlook_of[mark->resource] = NULL;
    }
    profile->exact &= footprint->exact;
}

int64_t load_profile_peak(const LoadProfile *profile, int32_t resource)
{
    const int64_t *hub = row(&profile->hub, resource);
    int64_t peak = 0;

    for (int32_t t = 0; t < profile->hub.cycle; t++)
        peak = max64(peak, hub[t]);
    return min64(peak, LOAD_CEILING);
}

bool load_profile_is_exact(const LoadProfile *profile)
{
    return profile->exact;
}

/* The table's own load at each phase, plus the worst that the others can add to it. */
static const int64_t *outlook_for(LoadProfile *profile, const Table *table, int32_t resource)
{
    int64_t *outlook = row(&profile->outlook, resource);

    if (profile->outlook_of[resource] == table)
        return outlook;

    const int64_t *hub = row(&profile->hub, resource);
    const int64_t *load = row(&table->load, resource);
    const int64_t *crest = row(&table->crest, resource);
    int32_t shared = table->crest.cycle;

    /* The worst hub loads go in the first stretch, which is therefore finished last. */
    for (int32_t s = 0; s < shared; s++)
        outlook[s] = hub[s];
    for (int32_t base = shared; base < profile->hub.cycle; base += shared)
        for (int32_t s = 0; s < shared; s++)
            outlook[s] = max64(outlook[s], hub[base + s]);
    for (int32_t base = table->load.cycle - shared; base >= 0; base -= shared)
        for (int32_t s = 0; s < shared; s++)
            outlook[base + s] = outlook[s] - crest[s] + load[base + s];

    profile->outlook_of[resource] = table;
    profile->effort += profile->hub.cycle + table->load.cycle;
    return outlook;
}

/* Neighbouring marks meet much the same load, so a bad start shows sooner in scattered order. */
static void scatter_marks(Footprint *footprint)
{
    for (int32_t i = 1; i < footprint->count; i++)
    {
        uint32_t golden_fraction = (uint32_t)i * UINT32_C(2654435769);
        uint64_t other = (uint64_t)golden_fraction * (uint64_t)(i + 1) >> 32;
        Mark mark = footprint->marks[i];

        footprint->marks[i] = footprint->marks[other];
        footprint->marks[other] = mark;
    }
}

/* One search's view of the profile. */
typedef struct Survey
{
    LoadProfile *profile;
    const Table *table;
    const StartSearch *search;
    int32_t *positions; /* by resource: its position among the search's disks plus one, or zero */
    Probe *probes; /* most starts fail at the first few, so the rest are aimed only when needed */
    int32_t aimed;
    Probe flanks[2]; /* where the first demand would be a step before its run, and a step after */
    Start best;
    double best_contact;
    double best_excess; /* as a share of capacity; above zero if the start does not fit */
} Survey;

static Probe probe_for(const Survey *survey, Mark mark, int32_t turn)
{
    const StartSearch *search = survey->search;
    int32_t position = survey->positions[mark.resource];
    int32_t resource =
        position == 0 ? mark.resource : search->disks[(position - 1 + turn) % search->disk_count];
    int64_t capacity = survey->profile->capacities[resource];

    return (Probe){.outlook = outlook_for(survey->profile, survey->table, resource),
                   .room = capacity - min64(mark.amount, LOAD_CEILING),
                   .scale = 1 / (double)max64(capacity, 1),
                   .phase = mark.phase,
                   .resource = resource};
}

static Mark flank_mark(const Demand *demand, int64_t step, int32_t cycle)
{
    int64_t phase = floor_mod(demand->first_round, cycle) +
                    multiply_mod(floor_mod(step, cycle), demand->stride, cycle);

    return (Mark){.resource = demand->resources[floor_mod(step, demand->resource_count)],
                  .phase = (int32_t)(phase % cycle),
                  .amount = demand->amount};
}

static int64_t overrun(const Probe *probe, int32_t delay, int32_t cycle)
{
    int32_t phase = probe->phase + delay;

    return probe->outlook[phase < cycle ? phase : phase - cycle] - probe->room;
}

/* How much of the first demand's two ends would lie against load, if its top were at `excess`. */
static double contact(const Survey *survey, int32_t delay, double excess)
{
    double sum = 0;

    for (int i = 0; i < 2; i++)
    {
        const Probe *flank = &survey->flanks[i];
        double height = (double)survey->search->demands[0].amount * flank->scale;
        double wall =
            (double)overrun(flank, delay, survey->table->load.cycle) * flank->scale - excess;

        if (wall > 0)
            sum += wall < height ? wall : height;
    }
    return sum;
}

static void try_start(Survey *survey, int32_t turn, int32_t delay)
{
    Probe *probes = survey->probes;
    int32_t cycle = survey->table->load.cycle;
    int32_t fullest = 0;
    double worst = -INFINITY;

    for (int32_t i = 0; i < survey->profile->footprint.count; i++)
    {
        if (i == survey->aimed)
            probes[survey->aimed++] = probe_for(survey, survey->profile->footprint.marks[i], turn);

        double excess = (double)overrun(&probes[i], delay, cycle) * probes[i].scale;

        if (excess > survey->best_excess ||
            (excess == survey->best_excess && excess > worst &&
             contact(survey, delay, excess) <= survey->best_contact))
        {
            /* The probe that ruled this start out will most likely rule out the next one too. */
            Probe decisive = probes[i];

            probes[i] = probes[0];
            probes[0] = decisive;
            return;
        }
        if (excess > worst)
        {
            worst = excess;
            fullest = i;
        }
    }
    survey->best_excess = worst;
    survey->best_contact = contact(survey, delay, worst);
    survey->best = (Start){.delay = delay,
                           .turn = turn,
                           .resource = probes[fullest].resource,
                           .missing = max64(0, overrun(&probes[fullest], delay, cycle))};
}

static void try_turn(Survey *survey, int32_t turn)
{
    const Demand *first = &survey->search->demands[0];
    int32_t cycle = survey->table->load.cycle;
    int64_t delays = min64(survey->search->delays, cycle);

    survey->aimed = 0;
    survey->flanks[0] = probe_for(survey, flank_mark(first, -1, cycle), turn);
    survey->flanks[1] = probe_for(survey, flank_mark(first, first->steps, cycle), turn);
    for (int32_t delay = 0; delay < delays; delay++)
    {
        if (delay % 1024 == 0)
            survey->profile->workspace->check_interrupts();
        try_start(survey, turn, delay);
    }
    survey->profile->effort += STEPS_PER_TRIAL * (delays + survey->aimed);
}

Start load_profile_best_start(LoadProfile *profile, const StartSearch *search)
{
    const Workspace *workspace = profile->workspace;
    Survey survey = {.profile = profile,
                     .table = table_for(profile, search->demands[0].period),
                     .search = search,
                     .best_excess = INFINITY};

    trace(profile, survey.table, search->demands, search->demand_count);
    scatter_marks(&profile->footprint);
    survey.probes = WORKSPACE_ARRAY(workspace, Probe, profile->footprint.count);
    survey.positions = WORKSPACE_ARRAY(workspace, int32_t, profile->resource_count);
    for (int32_t i = 0; i < search->disk_count; i++)
        survey.positions[search->disks[i]] = i + 1;

    for (int32_t turn = 0; turn < max64(search->disk_count, 1); turn++)
        if (search->turn_allowed == NULL || search->turn_allowed[turn])
            try_turn(&survey, turn);
    workspace->release(survey.positions);
    workspace->release(survey.probes);
    return survey.best;
}

int64_t load_profile_effort(const LoadProfile *profile)
{
    return profile->effort;
}
