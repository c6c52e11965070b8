/*
 * Bringing the server's clock back to the system's after a step.
 *
 * Bookings and the ledger count on rounds that follow each other, so the clock is only nudged while
 * anything is watched. Once nothing is, it is set, and the streamer restarts at the new time.
 */
#ifndef REEL_TIMEKEEPING_H
#define REEL_TIMEKEEPING_H

void timekeeping_run_round(int64 round);

#endif
