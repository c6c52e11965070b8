/* The three speeds at which a clip is shown. Viewers are not expected to tell them apart. */
#ifndef REEL_MEDIA_SPEED_H
#define REEL_MEDIA_SPEED_H

#include <stdint.h>

/* A speed is one more than its value in twentieths: 0.95, 1 and 1.05. */
typedef enum Speed
{
    SPEED_SLOW = -1,
    SPEED_NORMAL = 0,
    SPEED_FAST = 1
} Speed;

#define SPEED_STEPS 20

/* How much of a clip is shown in a time, in any unit, rounded toward zero. */
static inline int64_t speed_covers(Speed speed, int64_t time)
{
    return time * (SPEED_STEPS + speed) / SPEED_STEPS;
}

/* How long it takes to show so much of a clip, likewise. */
static inline int64_t speed_takes(Speed speed, int64_t span)
{
    return span * SPEED_STEPS / (SPEED_STEPS + speed);
}

#endif
