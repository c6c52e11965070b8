#include "bgworker/sharing/merge_terms.h"

const char *const merge_policy_names[MERGE_POLICY_COUNT + 1] = {"none", "odd_even", "simple",
                                                                "greedy", "auto"};

/*
 * The paper's Eq. 20. Its other bound, Eq. 8, is never less when a stretch of the clip takes the
 * same bytes at any speed.
 */
int64_t merge_window_us(const MergeTerms *terms, int64_t position_us)
{
    int64_t left_us = terms->limit_us - position_us - terms->reach_us;

    if (left_us <= 0)
        return 0;
    return terms->reach_us + left_us * (SPEED_FAST - SPEED_SLOW) / (SPEED_STEPS + SPEED_FAST);
}

int64_t merge_point_us(const MergeTerms *terms, int64_t ahead_us, int64_t behind_us)
{
    int64_t gap_us = ahead_us - behind_us - terms->reach_us;

    if (gap_us <= 0)
        return ahead_us;
    return ahead_us + gap_us * (SPEED_STEPS + SPEED_SLOW) / (SPEED_FAST - SPEED_SLOW);
}
