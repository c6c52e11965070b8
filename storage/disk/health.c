#include <stddef.h>

#include "storage/disk/health.h"
#include "storage/disk/model.h"

#define JUDGED_ROUNDS 5
#define LONG_ROUNDS_OF_A_SLOW_DISK 3

/* A thread's wait for a core counts as the disk's time, and on a fast disk it is most of it. */
#define TOLERANCE_US (ROUND_US / 20)

bool round_keeps_to_model(RoundTime time)
{
    return time.measured_us <= time.modelled_us + TOLERANCE_US;
}

const RoundTime *health_round(const Health *health, int64_t age)
{
    if (age >= health->round_count || age >= REMEMBERED_ROUNDS)
        return NULL;
    return &health->recent[(health->round_count - 1 - age) % REMEMBERED_ROUNDS];
}

static void judge(Health *health, bool is_slow, RoundTime evidence)
{
    if (health->is_slow != is_slow)
        health->evidence = evidence;
    health->is_slow = is_slow;
}

void health_note_round(Health *health, RoundTime time)
{
    int long_rounds = 0;

    health->recent[health->round_count++ % REMEMBERED_ROUNDS] = time;
    for (int age = 0; age < JUDGED_ROUNDS && health_round(health, age) != NULL; age++)
        long_rounds += !round_keeps_to_model(*health_round(health, age));
    if (long_rounds == 0 || long_rounds >= LONG_ROUNDS_OF_A_SLOW_DISK)
        judge(health, long_rounds > 0, time);
}

void health_note_unfinished(Health *health, RoundTime time)
{
    if (time.measured_us > time.modelled_us + ROUND_US)
        judge(health, true, time);
}
