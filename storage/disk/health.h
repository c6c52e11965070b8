/*
 * A disk's recent rounds, and whether it keeps to its model.
 *
 * One long round may be the host's doing, so it takes several to call a disk slow, or one that does
 * not end. It keeps to its model again after several good rounds in a row.
 */
#ifndef REEL_DISK_HEALTH_H
#define REEL_DISK_HEALTH_H

#include <stdbool.h>
#include <stdint.h>

#define REMEMBERED_ROUNDS 30

typedef struct RoundTime
{
    int64_t round;
    int64_t measured_us; /* for which the disk was busy with booked jobs */
    int64_t modelled_us;
} RoundTime;

typedef struct Health
{
    RoundTime recent[REMEMBERED_ROUNDS];
    int64_t round_count;
    bool is_slow;
    RoundTime evidence; /* the round that last changed is_slow */
} Health;

bool round_keeps_to_model(RoundTime time);

/* For each round that had jobs, once they are done. */
void health_note_round(Health *health, RoundTime time);

/* For a round whose jobs are not done, with the time that they have taken so far. */
void health_note_unfinished(Health *health, RoundTime time);

/* Counting back from the last, which is zero. NULL if it is not remembered. */
const RoundTime *health_round(const Health *health, int64_t age);

#endif
