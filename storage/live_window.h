/*
 * The latest packets of a live source, in a ring. Positions count all the bytes ever added.
 *
 *          overwritten |  for viewers only  |  the backlog, yet to be saved  |
 *                    start                saved                             end
 *
 * The backlog may fill half of the ring, so a viewer who keeps up is never overtaken by a burst.
 */
#ifndef REEL_LIVE_WINDOW_H
#define REEL_LIVE_WINDOW_H

#include "storage/disk/pool.h"

#define NO_ENTRANCE (-1)

typedef struct LiveWindow
{
    PoolBuffer *ring; /* the caller's, with all its pages */
    int64_t saved;
    int64_t end;

    int64_t latest_table; /* where the last PAT is */
    int64_t entrance;
    bool has_pictures;
    int64_t unmarked_pictures; /* since the last that was marked for random access */
} LiveWindow;

LiveWindow live_window_on(PoolBuffer *ring);

int64_t live_window_start(const LiveWindow *window);

/* The bytes that the backlog can still take. */
int64_t live_window_room(const LiveWindow *window);

/* False, with nothing changed, if there is no room. */
bool live_window_add(LiveWindow *window, const uint8_t *packet);

/* Moves whole packets, up to `most` bytes, from the backlog to a buffer. Gives their size. */
int64_t live_window_save(LiveWindow *window, PoolBuffer *buffer, int64_t offset, int64_t most);

/*
 * Where a viewer is to begin: at the last PAT before the latest random-access point, since a player
 * can use no picture before it has the tables. NO_ENTRANCE if the window holds none.
 */
int64_t live_window_entrance(const LiveWindow *window);

/* Describes a range that the window holds in at most `most` parts, and gives their number. */
int live_window_parts(const LiveWindow *window, int64_t position, int64_t end, struct iovec *parts,
                      int most);

#endif
