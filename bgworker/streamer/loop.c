#include "postgres.h"

#include "bgworker/streamer/loop.h"
#include "storage/disk/owner.h"

Loop loop;

struct event *loop_new_event(int fd, short what, event_callback_fn callback, void *argument)
{
    struct event *event = event_new(loop.base, fd, what, callback, argument);

    if (event == NULL)
        ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"));
    return event;
}

void loop_set_timer(struct event *timer, int64 when_us)
{
    int64 wait_us = Min(Max(when_us - wall_clock_us(), 0), ROUND_US);
    struct timeval wait = {wait_us / 1000000, wait_us % 1000000};

    evtimer_add(timer, &wait);
}
