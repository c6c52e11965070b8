/* All that a scheduler knows, for the modules that plan on its behalf. */
#ifndef REEL_JUKEBOX_SITUATION_H
#define REEL_JUKEBOX_SITUATION_H

#include "storage/jukebox/timetable.h"

typedef struct Situation
{
    const Workspace *workspace;
    JukeboxModel model;
    Strategy strategy;
    int64_t margin_us;
    int64_t now_us;
    uint64_t usable_drives;        /* those that work, and that robots both load and unload */
    DriveState drives[MAX_DRIVES]; /* as their last finished tasks left them */
    Backlog backlog;
    Timetable timetable;
} Situation;

static inline bool is_baseline(Strategy strategy)
{
    return strategy == STRATEGY_AGGRESSIVE || strategy == STRATEGY_CONSERVATIVE;
}

/* The drives that could do a piece. There are none if its medium is stuck in a dead one. */
static inline uint64_t drives_for(const Situation *situation, const Piece *piece)
{
    uint64_t drives = situation->usable_drives;

    for (int32_t drive = 0; drive < situation->model.drive_count; drive++)
    {
        if (situation->drives[drive].medium == piece->medium &&
            (situation->usable_drives & drive_bit(drive)) == 0)
            return 0;
        if (piece->kind == TASK_WRITE && !situation->model.drives[drive].writes)
            drives &= ~drive_bit(drive);
    }
    return drives;
}

/* A medium that a request still needs and no drive can serve, or NO_MEDIUM. */
static inline int64_t unreachable_medium(const Situation *situation, const Request *request)
{
    for (int32_t i = request->claims_done; i < request->claim_count; i++)
    {
        const Piece *piece = request->claims[i].piece;

        if (piece->state == PIECE_WAITING && drives_for(situation, piece) == 0)
            return piece->medium;
    }
    return NO_MEDIUM;
}

#endif
