#include "extension/scheduling/planner.h"

#include <math.h>

#include "extension/scheduling/forests.h"
#include "extension/scheduling/search.h"
#include "extension/scheduling/tolerance.h"
#include "storage/arithmetic.h"

/* The counts of disks that fewest_disks tries one by one before it takes longer strides. */
#define COUNTS_IN_TURN 16

static bool paper_applies(const LineUp *line_up)
{
    for (int32_t i = 0; i < line_up->offer_count; i++)
    {
        const Offer *offer = &line_up->offers[i];

        if (offer->phase_pinned || offer->disk_count > 0 ||
            offer->priority != line_up->offers[0].priority)
            return false;
    }
    return line_up->fixed_count == 0;
}

/* Periods change only if that schedules more. */
static void improve_plan(const Workspace *workspace, const LineUp *line_up, Assignment *best)
{
    Assignment *unscheduled = WORKSPACE_ARRAY(workspace, Assignment, line_up->offer_count);

    clear_plan(line_up, unscheduled);
    search_for_plan(workspace, line_up, unscheduled, best);
    if (has_tolerance(line_up))
    {
        choose_harmonic_periods(line_up, unscheduled);
        search_for_plan(workspace, line_up, unscheduled, best);
        choose_longest_periods(line_up, unscheduled);
        search_for_plan(workspace, line_up, unscheduled, best);
    }
    if (!plan_is_complete(line_up, best))
        top_up_plan(workspace, line_up, best);
    workspace->release(unscheduled);
}

void plan_line_up(const Workspace *workspace, const LineUp *line_up, PlanMethod method,
                  Assignment *assignments)
{
    bool by_paper = paper_applies(line_up);

    clear_plan(line_up, assignments);
    if (by_paper)
        plan_with_forests(workspace, line_up, assignments);
    if (method == PLAN_BEST || !by_paper)
        improve_plan(workspace, line_up, assignments);
}

/* Whether the offers would fit if their load could be spread out perfectly. */
static bool fits_on_average(const Workspace *workspace, const LineUp *line_up)
{
    int64_t budget_ns = disk_budget_ns(&line_up->model, line_up->round_us);
    double used[STOCK_COUNT] = {0};

    workspace->check_interrupts();
    for (int32_t i = 0; i < line_up->offer_count; i++)
    {
        const Offer *offer = &line_up->offers[i];
        int64_t period = max64(offer->period, offer->max_period);

        if (offer_reading(line_up, offer, period).read_ns > budget_ns)
            return false;
        for (Stock stock = 0; stock < STOCK_COUNT; stock++)
        {
            used[stock] += stock_share(line_up, offer, period, stock);

            /* The margin keeps a perfect fit from being lost to rounding. */
            if (used[stock] > 1 + 1e-9)
                return false;
        }
    }
    return true;
}

typedef struct Sizing
{
    const Workspace *workspace;
    LineUp line_up;
    PlanMethod method;
    Assignment *assignments;
} Sizing;

static bool may_carry_all(Sizing *sizing, int32_t disk_count)
{
    sizing->line_up.disk_count = disk_count;
    return fits_on_average(sizing->workspace, &sizing->line_up);
}

static bool carries_all(Sizing *sizing, int32_t disk_count)
{
    if (!may_carry_all(sizing, disk_count))
        return false;
    plan_line_up(sizing->workspace, &sizing->line_up, sizing->method, sizing->assignments);
    return plan_is_complete(&sizing->line_up, sizing->assignments);
}

/* The first count after `too_few`, up to `enough`, for which a test holds. */
static int32_t bisect(Sizing *sizing, bool (*holds)(Sizing *, int32_t), int32_t too_few,
                      int32_t enough)
{
    while (enough - too_few > 1)
    {
        int32_t middle = too_few + (enough - too_few) / 2;

        if (holds(sizing, middle))
            enough = middle;
        else
            too_few = middle;
    }
    return enough;
}

static int32_t search_disk_counts(Sizing *sizing)
{
    int32_t too_few = bisect(sizing, may_carry_all, 0, MAX_PLAN_DISKS) - 1;
    int32_t stride = 1;

    for (int tried = 1; too_few < MAX_PLAN_DISKS; tried++)
    {
        int32_t count = (int32_t)min64(too_few + stride, MAX_PLAN_DISKS);

        if (carries_all(sizing, count))
            return bisect(sizing, carries_all, too_few, count);
        too_few = count;
        if (tried >= COUNTS_IN_TURN)
            stride *= 2;
    }
    return 0;
}

int32_t fewest_disks(const Workspace *workspace, const LineUp *line_up, PlanMethod method,
                     int64_t disk_bytes)
{
    int64_t *free_bytes = WORKSPACE_ARRAY(workspace, int64_t, MAX_PLAN_DISKS);
    Sizing sizing = {workspace, *line_up, method,
                     WORKSPACE_ARRAY(workspace, Assignment, line_up->offer_count)};

    for (int32_t disk = 0; disk < MAX_PLAN_DISKS; disk++)
        free_bytes[disk] = disk_bytes;
    sizing.line_up.free_bytes = free_bytes;

    int32_t count = search_disk_counts(&sizing);

    workspace->release(sizing.assignments);
    workspace->release(free_bytes);
    return count;
}
