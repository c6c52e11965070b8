/* An array of reel.media_read as the requests of a simulation, checked. */
#ifndef REEL_MEDIA_READS_H
#define REEL_MEDIA_READS_H

#include "utils/array.h"

#include "storage/jukebox/simulation.h"

/*
 * The requests are in order of arrival, and then of id. Each is as soon as possible, without
 * limits. A transfer's `tag` is the place of its request. No two reads share any data.
 */
typedef struct MediaRequests
{
    SimulatedRequest *items;
    int32 count;
} MediaRequests;

/* If a model has more than one shelf, each medium is on the shelf of its number. */
MediaRequests media_requests_from(ArrayType *array, const JukeboxModel *model);

/* An interval from zero to `most_days`. */
int64 simulated_time_us(Datum span, const char *name, int32 most_days);

/* Ten years. With this and the limit on reads, no sum of times can overflow. */
#define MOST_SIMULATED_DAYS 3650

#endif
