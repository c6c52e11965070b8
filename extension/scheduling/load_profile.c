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

#include "extension/scheduling/survey.h"
#include "storage/arithmetic.h"

#define MAX_TABLES 128 /* times LOAD_CEILING, this stays within 64 bits */
#define MAX_TABLE_CELLS (INT64_C(1) << 20)
#define MAX_TOTAL_CELLS (INT64_C(1) << 23)
#define LARGEST_FOLDING_FACTOR 100
#define STEPS_PER_MARK 12 /* the effort of tracing one */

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
    const Table *searched;

    Footprint footprint;
};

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
    profile->effort += STEPS_PER_MARK * profile->footprint.marks_made;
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

/* The searched table's own load at each phase, plus the worst that the others can add to it. */
static const int64_t *outlook_for(void *owner, int32_t resource)
{
    LoadProfile *profile = owner;
    const Table *table = profile->searched;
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

Start load_profile_best_start(LoadProfile *profile, const StartSearch *search)
{
    profile->searched = table_for(profile, search->demands[0].period);
    trace(profile, profile->searched, search->demands, search->demand_count);

    Terrain terrain = {.resource_count = profile->resource_count,
                       .capacities = profile->capacities,
                       .loads_of = outlook_for,
                       .owner = profile};

    return survey_starts(profile->workspace, &terrain, &profile->footprint, search,
                         &profile->effort);
}

int64_t load_profile_effort(const LoadProfile *profile)
{
    return profile->effort;
}
