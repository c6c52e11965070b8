/*
 * Showings: the streams of programs. An airing is one booking's series of them.
 *
 * A showing follows the clock alone, watched or not, so one that is found in mid-course, as after
 * a restart, goes on from where the clock says. It is a broadcast: see broadcast.h.
 *
 * A showing is known by its program and the round in which it starts to play. Showings that overlap
 * take turns on the program's channels: see showing_channel.
 */
#ifndef REEL_SHOWING_H
#define REEL_SHOWING_H

#include "bgworker/streamer/stream.h"

#define ANY_CHANNEL (-1)
#define NO_SHOWING (-1)

typedef struct ShowingKey
{
    int64 program;
    int64 start_round;
} ShowingKey;

typedef struct Showing
{
    ShowingKey key;
    int64 booking;
    int32 window_rounds;
    bool hls;
    Source *source;
    Stream *stream;
    enum
    {
        SHOWING_READING_AHEAD,
        SHOWING_PLAYING,
        SHOWING_FINISHED,
    } state;
    bool reported_late;
} Showing;

void showings_init(void);

/* Showings that the changed booking no longer holds are ended. */
void showings_book(const Booking *booking);
void showings_withdraw(int64 booking);

void showings_run_round(int64 round);

/* NULL unless it is in the pool now. */
Showing *showings_find(ShowingKey key);

bool showing_is_to_come(ShowingKey key);

/* What its program's addresses are signed with. Empty if that is public, or not on air. */
const char *showing_signing_key(ShowingKey key);

/*
 * The start round of the showing that a lasting address stands for: the newest one that can be
 * joined now, or else the next. NO_SHOWING if there is none.
 */
int64 showings_current(int64 program, int64 channel, bool by_hls);

#endif
