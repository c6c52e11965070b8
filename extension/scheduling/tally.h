/*
 * A tally is the sum of any number of demands on one resource, over one page of rounds. It holds
 * how the load of each round differs from that `spacing` rounds before, where that is not zero. A
 * lane adds a rise and a fall, so a tally is small while few are booked, and never outgrows a page.
 */
#ifndef REEL_TALLY_H
#define REEL_TALLY_H

#include "extension/scheduling/demand.h"

#define TALLY_ROUNDS 512

typedef struct Tally
{
    int64_t page; /* its first round, over TALLY_ROUNDS */
    int32_t resource;
    int64_t spacing;
    const int64_t *changes; /* each is the difference times TALLY_ROUNDS, plus its round's place */
    int32_t change_count;
} Tally;

/* Hands over the tallies of finite demands. Those with a negative amount are taken away. */
void tally_demands(const Workspace *workspace, Demands demands,
                   void (*take)(const Tally *tally, void *context), void *context);

/* Writes the changes of the sum of two tallies, at most TALLY_ROUNDS, and returns their number. */
int32_t tally_merge(const Tally *one, const Tally *other, int64_t *changes);

/* Adds to load[i] what a tally takes in round since + i. */
void tally_add(const Tally *tally, int64_t since, int64_t round_count, int64_t *load);

#endif
