/*
 * The policy `auto`: the merges that would read least if no other stream were to come.
 *
 * Streams cannot pass each other, so a plan is a forest of binary trees over neighbours. A tree's
 * last merge is soonest if its first stream goes slow and its last goes fast all the way, whatever
 * happens between them, so a dynamic programme finds the best forest (Aggarwal, Wolf and Yu).
 *
 * Planning again at each arrival loses little against knowing them all. A gap takes ten times its
 * length to close, so the arrivals that bear on a merge are known when a tenth of it is done.
 */
#ifndef REEL_SHARING_MERGE_TREES_H
#define REEL_SHARING_MERGE_TREES_H

#include "bgworker/sharing/merge_terms.h"

/*
 * Sets the speeds that begin the best plan for runners in a merger's order. One that is to merge
 * with no other gets the normal speed.
 */
void merge_trees_set_speeds(const MergeTerms *terms, Runner *runners, int32_t count);

#endif
