#include "extension/scheduling/demand.h"
#include "storage/arithmetic.h"

int64_t demand_end(const Demand *demand)
{
    int64_t last_start =
        saturating_add(demand->first_round, saturating_multiply(demand->runs - 1, demand->period));

    return saturating_add(
        last_start, saturating_add(saturating_multiply(demand->steps - 1, demand->stride), 1));
}

/* The place of a resource in the rotation, or -1. */
static int32_t turn_of(const Demand *demand, int32_t resource)
{
    for (int32_t i = 0; i < demand->resource_count; i++)
        if (demand->resources[i] == resource)
            return demand->together ? 0 : i;
    return -1;
}

bool demand_uses(const Demand *demand, int32_t resource)
{
    return turn_of(demand, resource) >= 0;
}

/* The steps between two visits of a run to one resource. */
static int64_t steps_a_turn(const Demand *demand)
{
    return demand->together ? 1 : demand->resource_count;
}

int64_t demand_spacing(const Demand *demand)
{
    return steps_a_turn(demand) * demand->stride;
}

/*
 * Records `count` evenly spaced visits as a rise at the first and a fall after the last. Summing
 * the changes at that spacing gives the load, so a long run costs no more than a short one.
 */
static void mark_visits(int64_t *changes, Stretch stretch, const Demand *demand, int64_t first,
                        int64_t count)
{
    int64_t spacing = demand_spacing(demand);
    int64_t rise = first - stretch.since;
    int64_t fall = saturating_add(rise, saturating_multiply(count, spacing));

    if (rise < 0)
        rise = floor_mod(rise, spacing);
    if (rise >= fall || rise >= stretch.round_count)
        return;
    changes[rise] += demand->amount;
    if (fall < stretch.round_count)
        changes[fall] -= demand->amount;
}

void demand_mark(const Workspace *workspace, const Demand *demand, int32_t resource,
                 Stretch stretch, int64_t *changes)
{
    int32_t turn = turn_of(demand, resource);
    int64_t width = steps_a_turn(demand);
    int64_t run_rounds = (demand->steps - 1) * demand->stride;
    int64_t until = stretch.since + stretch.round_count;

    /* A rotation that begins again where it would have been anyway is never broken. */
    int64_t row_steps = demand->columns % width == 0 ? demand->steps : demand->columns;
    int64_t run =
        ceil_div(max64(stretch.since - run_rounds - demand->first_round, 0), demand->period);

    for (; run < demand->runs && demand->first_round + run * demand->period < until; run++)
        for (int64_t step = 0; step < demand->steps; step += row_steps)
        {
            int64_t in_row = min64(row_steps, demand->steps - step);

            workspace->check_interrupts();
            mark_visits(changes, stretch, demand,
                        demand->first_round + run * demand->period + (step + turn) * demand->stride,
                        ceil_div(max64(in_row - turn, 0), width));
        }
}
