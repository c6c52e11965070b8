#include <string.h>

#include "bgworker/sharing/merge_trees.h"
#include "bgworker/sharing/merging.h"
#include "storage/arithmetic.h"

static bool can_catch(const Merger *merger, const Runner *ahead, const Runner *behind)
{
    return ahead->position_us - behind->position_us <
           merge_window_us(&merger->terms, behind->position_us);
}

/* Whether a stream that starts now could still catch it. */
static bool is_in_first_window(const Merger *merger, const Runner *runner)
{
    return runner->position_us < merge_window_us(&merger->terms, 0);
}

static Runner *runner_of(const Merger *merger, int64_t id)
{
    for (int32_t number = merger->count - 1; number >= 0; number--)
        if (merger->runners[number].id == id)
            return &merger->runners[number];
    return NULL;
}

const Runner *merger_find(const Merger *merger, int64_t id)
{
    return runner_of(merger, id);
}

/* Puts the last runner in order, and says where that is. */
static Runner *reorder(Merger *merger, Runner *runner)
{
    Runner moved = *runner;

    for (; runner > merger->runners && runner[-1].position_us < moved.position_us; runner--)
        runner[0] = runner[-1];
    *runner = moved;
    return runner;
}

/* A new stream chases a slow one if it can, and else goes slow for the next to chase. */
static Speed speed_on_arrival(const Merger *merger, const Runner *runner)
{
    for (const Runner *ahead = runner; ahead-- > merger->runners;)
    {
        if (ahead->speed == SPEED_SLOW && can_catch(merger, ahead, runner))
            return SPEED_FAST;
        if (ahead->speed != SPEED_FAST || merger->terms.policy != MERGE_SIMPLE)
            break;
    }
    return SPEED_SLOW;
}

void merger_add(Merger *merger, int64_t id, int64_t position_us)
{
    Runner *runner = &merger->runners[merger->count++];

    *runner = (Runner){.id = id, .position_us = position_us};
    runner = reorder(merger, runner);
    if (merger->terms.policy != MERGE_NONE)
        runner->speed = speed_on_arrival(merger, runner);
}

void merger_restore(Merger *merger, Runner runner)
{
    merger->runners[merger->count] = runner;
    reorder(merger, &merger->runners[merger->count++]);
}

void merger_remove(Merger *merger, int64_t id)
{
    Runner *runner = runner_of(merger, id);

    if (runner == NULL)
        return;
    merger->count--;
    memmove(runner, runner + 1, (merger->runners + merger->count - runner) * sizeof(Runner));
}

void merger_advance(Merger *merger, int64_t elapsed_us)
{
    /* Rounding must not carry a stream past the one that it has just met. */
    int64_t furthest_us = merger->terms.length_us;

    for (int32_t number = 0; number < merger->count; number++)
    {
        Runner *runner = &merger->runners[number];

        runner->position_us =
            min64(runner->position_us + speed_covers(runner->speed, elapsed_us), furthest_us);
        furthest_us = runner->position_us;
    }
}

bool merger_find_meeting(const Merger *merger, Meeting *meeting)
{
    if (merger->terms.policy == MERGE_NONE)
        return false;
    for (int32_t number = 1; number < merger->count; number++)
    {
        const Runner *behind = &merger->runners[number];

        if (behind[-1].position_us - behind->position_us <= merger->terms.reach_us)
        {
            *meeting = (Meeting){.ahead_id = behind[-1].id, .behind_id = behind->id};
            return true;
        }
    }
    return false;
}

/* A stream has no partner any more. Under the greedy policy it looks for one in front. */
static void set_free(const Merger *merger, Runner *runner)
{
    runner->speed = SPEED_NORMAL;
    if (merger->terms.policy == MERGE_GREEDY && runner > merger->runners &&
        runner[-1].speed == SPEED_NORMAL && can_catch(merger, &runner[-1], runner))
    {
        runner[-1].speed = SPEED_SLOW;
        runner->speed = SPEED_FAST;
    }
}

void merger_merge(Merger *merger, Meeting meeting)
{
    Runner *merged;

    merger_remove(merger, meeting.behind_id);
    merged = runner_of(merger, meeting.ahead_id);

    /* The leader of a group stays slow for the rest of it. */
    if (merged != NULL && merger->terms.policy != MERGE_SIMPLE)
        set_free(merger, merged);
}

/* Each fast stream is after the nearest one in front that is not fast. */
static void call_off_lost_chases(Merger *merger)
{
    const Runner *quarry = NULL;

    for (Runner *runner = merger->runners; runner < merger->runners + merger->count; runner++)
    {
        if (runner->speed == SPEED_FAST &&
            (quarry == NULL || quarry->speed != SPEED_SLOW || !can_catch(merger, quarry, runner)))
            runner->speed = is_in_first_window(merger, runner) ? SPEED_SLOW : SPEED_NORMAL;
        if (runner->speed != SPEED_FAST)
            quarry = runner;
    }
}

/* The paper's window crossing: a slow stream that nobody is after waits no longer. */
static void end_vain_waits(Merger *merger)
{
    for (int32_t number = 0; number < merger->count; number++)
    {
        Runner *runner = &merger->runners[number];
        bool is_chased = number + 1 < merger->count && runner[1].speed == SPEED_FAST;

        if (runner->speed == SPEED_SLOW && !is_chased && !is_in_first_window(merger, runner))
            set_free(merger, runner);
    }
}

/* Going slow reads no more, so a stream that is not in a tree waits for those yet to come. */
static void follow_best_trees(Merger *merger)
{
    merge_trees_set_speeds(&merger->terms, merger->runners, merger->count);
    for (Runner *runner = merger->runners; runner < merger->runners + merger->count; runner++)
        if (runner->speed == SPEED_NORMAL && is_in_first_window(merger, runner))
            runner->speed = SPEED_SLOW;
}

void merger_decide(Merger *merger)
{
    if (merger->terms.policy == MERGE_AUTO)
        follow_best_trees(merger);
    else
    {
        call_off_lost_chases(merger);
        end_vain_waits(merger);
    }
}

/* The time to cover a distance at a speed in twentieths, rounded up so that it is covered. */
static int64_t time_to_cover(int64_t distance_us, int steps)
{
    return distance_us <= 0 ? 0 : (distance_us * SPEED_STEPS + steps - 1) / steps;
}

int64_t merger_quiet_us(const Merger *merger)
{
    const MergeTerms *terms = &merger->terms;
    int64_t window_us = merge_window_us(terms, 0);
    int64_t quiet_us = INT64_MAX;

    for (const Runner *runner = merger->runners; runner < merger->runners + merger->count; runner++)
    {
        bool is_waiting = runner->speed == SPEED_SLOW && runner->position_us < window_us;
        int64_t mark_us = is_waiting ? window_us : terms->length_us;

        quiet_us = min64(quiet_us,
                         time_to_cover(mark_us - runner->position_us, SPEED_STEPS + runner->speed));
        if (runner > merger->runners && runner->speed > runner[-1].speed)
            quiet_us = min64(quiet_us, time_to_cover(runner[-1].position_us - runner->position_us -
                                                         terms->reach_us,
                                                     runner->speed - runner[-1].speed));
    }
    return quiet_us;
}
