#include "extension/scheduling/footprint.h"

#include "storage/arithmetic.h"

/* A demand that would take longer to trace is charged for every round instead. */
#define LONGEST_WALK (INT64_C(1) << 22)

static int32_t *mark_number(const Footprint *footprint, int32_t resource, int64_t phase)
{
    return &footprint->mark_numbers[(int64_t)resource * footprint->cycle + phase];
}

/* With `once`, a demand that has already added to the mark adds no more. */
static void add_mark(Footprint *footprint, Mark mark, bool once)
{
    int32_t *number = mark_number(footprint, mark.resource, mark.phase);

    footprint->marks_made++;
    if (*number == 0)
    {
        footprint->marks[footprint->count] = mark;
        *number = ++footprint->count;
        return;
    }

    Mark *existing = &footprint->marks[*number - 1];

    if (!once || existing->demand != mark.demand)
        existing->amount = saturating_add(existing->amount, mark.amount);
    existing->demand = mark.demand;
}

/* The steps after which a demand is back at the same phase of a cycle. */
static int64_t steps_around(const Demand *demand, int64_t cycle)
{
    return cycle / gcd64(cycle, demand->stride);
}

/* The steps after which a demand repeats its sequence of resources. */
static int64_t steps_in_rotation(const Demand *demand)
{
    if (demand->together || demand->resource_count == 1)
        return 1;
    if (demand->steps <= demand->columns || demand->columns % demand->resource_count == 0)
        return demand->resource_count;
    return demand->columns;
}

/* The most that a demand's overlapping runs take in any one round. */
static int64_t worst_round(const Demand *demand)
{
    return saturating_multiply(demand->amount,
                               ceil_div(demand->steps, steps_around(demand, demand->period)));
}

static void mark_every_round(Footprint *footprint, const Demand *demand, int32_t number)
{
    int64_t amount = worst_round(demand);

    for (int32_t i = 0; i < demand->resource_count; i++)
        for (int32_t phase = 0; phase < footprint->cycle; phase++)
            add_mark(footprint, (Mark){demand->resources[i], phase, amount, number}, true);
    footprint->exact = false;
}

static void mark_demand(Footprint *footprint, const Demand *demand, int32_t number)
{
    int32_t cycle = footprint->cycle;
    bool folded = cycle != demand->period;
    int64_t lap = saturating_lcm(steps_in_rotation(demand), steps_around(demand, cycle));
    int64_t walk = min64(demand->steps, lap);
    int64_t worst = worst_round(demand);
    int64_t phase = floor_mod(demand->first_round, cycle);

    if (walk > LONGEST_WALK)
    {
        mark_every_round(footprint, demand, number);
        return;
    }
    for (int64_t step = 0; step < walk; step++)
    {
        int64_t laps = ceil_div(demand->steps - step, lap);
        int64_t amount = folded ? worst : saturating_multiply(demand->amount, laps);
        int64_t first = demand->together ? 0 : step % demand->columns % demand->resource_count;
        int64_t last = demand->together ? demand->resource_count - 1 : first;

        for (int64_t i = first; i <= last; i++)
            add_mark(footprint, (Mark){demand->resources[i], (int32_t)phase, amount, number},
                     folded);
        phase = (phase + demand->stride % cycle) % cycle;
    }
    footprint->exact &= !folded;
}

void footprint_trace(const Workspace *workspace, Footprint *footprint, const Demand *demands,
                     int32_t demand_count, int32_t resource_count, int32_t cycle)
{
    int64_t cells = (int64_t)resource_count * cycle;

    for (int32_t i = 0; i < footprint->count; i++)
        *mark_number(footprint, footprint->marks[i].resource, footprint->marks[i].phase) = 0;
    if (cells > footprint->allocated)
    {
        footprint_release(workspace, footprint);
        footprint->marks = WORKSPACE_ARRAY(workspace, Mark, cells);
        footprint->mark_numbers = WORKSPACE_ARRAY(workspace, int32_t, cells);
        footprint->allocated = cells;
    }
    footprint->count = 0;
    footprint->marks_made = 0;
    footprint->cycle = cycle;
    footprint->exact = true;
    for (int32_t i = 0; i < demand_count; i++)
    {
        workspace->check_interrupts();
        mark_demand(footprint, &demands[i], i);
    }
}

void footprint_release(const Workspace *workspace, Footprint *footprint)
{
    if (footprint->allocated > 0)
    {
        workspace->release(footprint->marks);
        workspace->release(footprint->mark_numbers);
    }
    *footprint = (Footprint){0};
}
