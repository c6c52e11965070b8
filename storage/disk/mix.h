/* The streams that a disk or an array is sized for: some of each of a few rates. */
#ifndef REEL_DISK_MIX_H
#define REEL_DISK_MIX_H

#include <stdint.h>

#define MOST_STREAM_CLASSES 32
#define MOST_MIX_STREAMS 100000

typedef struct StreamClass
{
    int32_t streams;
    int64_t rate; /* of each, in bits a second */
} StreamClass;

/* An empty one is all zeroes. */
typedef struct Mix
{
    int32_t streams;
    int32_t class_count;
    StreamClass classes[MOST_STREAM_CLASSES]; /* the fastest first; none is empty */
} Mix;

/* The mix must have room for one more class. */
void mix_add(Mix *mix, StreamClass added);

/*
 * So many streams in the proportions of a mix, rounded towards its faster classes. So each stream
 * more adds to the load, and the most that a disk carries can be found by bisection.
 */
Mix mix_scaled(const Mix *mix, int32_t streams);

/* In bits a second. */
double mix_rate(const Mix *mix);

#endif
