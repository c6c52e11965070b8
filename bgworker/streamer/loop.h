/* The streamer's event loop. Everything in the streamer but the disks' owners runs in it. */
#ifndef REEL_LOOP_H
#define REEL_LOOP_H

#include <event2/event.h>

#include "bgworker/board.h"

typedef struct Loop
{
    struct event_base *base;
    int64 round; /* the last one whose reads have been given to the disks */
    Totals totals;
} Loop;

extern Loop loop;

/* Like event_new, but it raises an error rather than give NULL. */
struct event *loop_new_event(int fd, short what, event_callback_fn callback, void *argument);

/* Sets a timer for an instant on the wall clock, or for a round from now if that is sooner. */
void loop_set_timer(struct event *timer, int64 when_us);

#endif
