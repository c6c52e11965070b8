#include <stdbool.h>
#include <string.h>

#include "bgworker/sharing/merge_trees.h"

/*
 * Streams planned at once. Merging keeps their number to the logarithm of the arrival rate, so it
 * takes several arrivals a second to a two-hour film to come near this.
 */
#define MOST_PLANNED 128

/* A plan costs the sum of the positions at which its streams stop reading. */
typedef struct Plan
{
    const MergeTerms *terms;
    Runner *runners;

    /* Of the best tree over runners first to last: its merges' cost, and its front half's last. */
    int64_t tree_cost[MOST_PLANNED][MOST_PLANNED];
    uint8_t split[MOST_PLANNED][MOST_PLANNED];

    /* Of the best forest over so many runners from the front: its cost, and its last tree's first.
     */
    int64_t forest_cost[MOST_PLANNED + 1];
    uint8_t last_tree[MOST_PLANNED + 1];
} Plan;

static int64_t last_merge_us(const Plan *plan, int first, int last)
{
    return merge_point_us(plan->terms, plan->runners[first].position_us,
                          plan->runners[last].position_us);
}

/* The best split moves the same way as either end (Knuth), which saves trying the others. */
static void plan_tree(Plan *plan, int first, int last)
{
    bool is_pair = last == first + 1;
    int lowest = is_pair ? first : plan->split[first][last - 1];
    int highest = is_pair ? first : plan->split[first + 1][last];
    int64_t least = INT64_MAX;

    for (int split = lowest; split <= highest || split == lowest; split++)
    {
        int64_t cost = plan->tree_cost[first][split] + plan->tree_cost[split + 1][last];

        if (cost < least)
        {
            least = cost;
            plan->split[first][last] = (uint8_t)split;
        }
    }
    plan->tree_cost[first][last] = least + last_merge_us(plan, first, last);
}

/* Extends the plan by one runner, which ends a tree of some size. */
static void plan_up_to(Plan *plan, int last)
{
    int64_t least = plan->forest_cost[last];

    plan->tree_cost[last][last] = 0;
    plan->last_tree[last + 1] = (uint8_t)last;
    for (int first = last - 1;
         first >= 0 && last_merge_us(plan, first, last) < plan->terms->limit_us; first--)
    {
        plan_tree(plan, first, last);
        if (plan->forest_cost[first] + plan->tree_cost[first][last] < least)
        {
            least = plan->forest_cost[first] + plan->tree_cost[first][last];
            plan->last_tree[last + 1] = (uint8_t)first;
        }
    }
    plan->forest_cost[last + 1] = least + plan->terms->length_us;
}

/* Follows the splits down to a runner, whose first merge is with the half on its other side. */
static Speed speed_in_tree(const Plan *plan, int first, int last, int runner)
{
    Speed speed = SPEED_NORMAL;

    while (first < last)
    {
        int split = plan->split[first][last];

        speed = runner <= split ? SPEED_SLOW : SPEED_FAST;
        if (runner <= split)
            last = split;
        else
            first = split + 1;
    }
    return speed;
}

static void set_speeds(const MergeTerms *terms, Runner *runners, int count)
{
    Plan plan; /* too large to clear whole for each decision */

    memset(plan.split, 0, count * sizeof(plan.split[0]));
    memset(plan.tree_cost, 0, count * sizeof(plan.tree_cost[0]));
    plan.terms = terms;
    plan.runners = runners;
    plan.forest_cost[0] = 0;
    for (int last = 0; last < count; last++)
        plan_up_to(&plan, last);

    for (int end = count; end > 0; end = plan.last_tree[end])
        for (int runner = plan.last_tree[end]; runner < end; runner++)
            runners[runner].speed = speed_in_tree(&plan, plan.last_tree[end], end - 1, runner);
}

/* Too many to plan at once are parted where a merge is least likely, at a wide gap. */
static int count_to_plan(const Runner *runners, int32_t count)
{
    int best = MOST_PLANNED;

    if (count <= MOST_PLANNED)
        return count;
    for (int part = MOST_PLANNED / 2; part < MOST_PLANNED; part++)
        if (runners[part - 1].position_us - runners[part].position_us >
            runners[best - 1].position_us - runners[best].position_us)
            best = part;
    return best;
}

void merge_trees_set_speeds(const MergeTerms *terms, Runner *runners, int32_t count)
{
    while (count > 0)
    {
        int planned = count_to_plan(runners, count);

        set_speeds(terms, runners, planned);
        runners += planned;
        count -= planned;
    }
}
