/*
 * Linear channels: one endless broadcast each, whose script is written from its rota a few rounds
 * ahead of the clock. The script's time is the wall clock's, so timestamps and the numbers of HLS
 * segments go on rising across a restart.
 *
 * An edit, or a unit that cannot be read, cuts the script at a keyframe that has not been sent, and
 * the rota is asked again from there. Viewers see a join like any other.
 */
#ifndef REEL_CHANNEL_H
#define REEL_CHANNEL_H

#include "bgworker/streamer/stream.h"

typedef struct Channel Channel;

void channels_init(void);

void channels_book(const Booking *booking);
void channels_withdraw(int64 id);

void channels_run_round(int64 round);

/* NULL if there is none of that id. */
Channel *channels_find(int64 id);

/* NULL before its first round. */
Stream *channel_stream(const Channel *channel);

bool channel_has_hls(const Channel *channel);

/* Empty unless a channel of that id is private. */
const char *channel_signing_key(int64 id);

#endif
