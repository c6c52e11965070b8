/*
 * A schedule as a list of steps: those that are running, and then the rest in order of time. No
 * step comes before one that it must wait for, even among steps that take no time.
 */
#ifndef REEL_JUKEBOX_TIMETABLE_H
#define REEL_JUKEBOX_TIMETABLE_H

#include "storage/jukebox/backlog.h"

typedef enum DrivePhase
{
    DRIVE_EMPTY,
    DRIVE_LOADED,
    DRIVE_MOUNTED,
    DRIVE_EJECTED
} DrivePhase;

typedef struct DriveState
{
    DrivePhase phase;
    int32_t shelf;
    int64_t medium; /* NO_MEDIUM if it is empty */
    int64_t head;
} DriveState;

typedef struct Step
{
    Task task;
    Piece *piece; /* of a transfer */
    int32_t rank; /* settles ties in timetable_sort */
} Step;

/* It is empty when zeroed, but for its workspace. */
typedef struct Timetable
{
    const Workspace *workspace;
    Step *steps;
    int32_t count;
    int32_t room;
} Timetable;

/* Moves a drive on past one of its tasks. */
void drive_advance(DriveState *drive, const Task *task);

void timetable_clear(Timetable *timetable);

/* Frees `timetable` and puts `other` in its place, which is left empty. */
void timetable_replace(Timetable *timetable, Timetable *other);

Timetable timetable_copy(const Timetable *timetable);
Timetable timetable_copy_running(const Timetable *timetable);

/* Add steps after those that they wait for, and then sort. */
void timetable_add(Timetable *timetable, const Task *task, Piece *piece);
void timetable_sort(Timetable *timetable);

void timetable_remove(Timetable *timetable, int32_t index);

/* Sets `end_us` in every piece of the backlog that is not done. */
void timetable_stamp(const Timetable *timetable, const Backlog *backlog);

/*
 * Gives every step its time by the model, from the drives as their last tasks left them. Each
 * drive, robot and medium keeps its order. With `compacts` a step begins as soon as it can;
 * without, it is never brought forward.
 */
void timetable_retime(Timetable *timetable, const JukeboxModel *model, const DriveState *drives,
                      int64_t now_us, bool compacts);

/* Drops the transfers that are not wanted, and the visits that are then in vain. */
void timetable_prune(Timetable *timetable, bool keeps_chores);

/* Drops a drive's steps, and other drives' planned transfers on the media concerned. */
void timetable_drop_drive(Timetable *timetable, int32_t drive, int64_t medium_in_it);

/* Drops each drive's last eject and unload, unless another drive waits for that medium. */
void timetable_reopen(Timetable *timetable);

#endif
