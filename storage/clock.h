/*
 * The server's clock, which rounds follow. It is set from the system's, and then runs on steadily
 * however that is stepped. Times are in microseconds since the Unix epoch.
 */
#ifndef REEL_CLOCK_H
#define REEL_CLOCK_H

#include <stdint.h>
#include <time.h>

/* What the server's clock is ahead of CLOCK_MONOTONIC. */
typedef _Atomic int64_t ClockOffset;

/* Processes that share an offset have one clock. Without any, it is simply the system's. */
void wall_clock_share(ClockOffset *offset);

int64_t wall_clock_us(void);

/* An instant as CLOCK_MONOTONIC tells it, for waiting until then. */
struct timespec wall_clock_deadline(int64_t instant_us);

/* How far the system's clock is ahead. */
int64_t wall_clock_error_us(void);

/* Moves a shared clock towards the system's, by no more than so much. */
void wall_clock_correct(int64_t most_us);

#endif
