/*
 * How long a jukebox takes over each task.
 *
 * A model holds the maker's figures, and for each drive and kind of task a correction that is
 * learnt from the times observed. Zeroed corrections change nothing. Every time is rounded up, and
 * none is above LONGEST_TASK_US.
 */
#ifndef REEL_JUKEBOX_MODEL_H
#define REEL_JUKEBOX_MODEL_H

#include "storage/jukebox/task.h"

#define MAX_DRIVES 64
#define MAX_ROBOTS 16
#define EVERY_DRIVE UINT64_MAX

/* About a month. */
#define LONGEST_TASK_US (INT64_C(1) << 41)

typedef struct RobotModel
{
    uint64_t drives; /* a bit for each drive that it reaches */
    int64_t load_us; /* to or from the nearest shelf */
    int64_t unload_us;
    int64_t travel_us; /* more for the last shelf, and in proportion for the others */
    bool loads;
    bool unloads;
} RobotModel;

typedef struct DriveModel
{
    /*
     * Bits a second at the first and the last byte of a medium, above zero. They differ on a disc
     * that turns at a constant angular velocity, where speed goes with the radius.
     */
    int64_t rate;
    int64_t outer_rate;
    int64_t rate_limit; /* what the disks will take from this drive; 0 for no limit */

    int64_t mount_us;
    int64_t eject_us;
    int64_t locate_us; /* for any move of the head */
    int64_t stroke_us; /* more for a move from end to end, and in proportion for a shorter one */
    bool writes;

    double corrections[TASK_KINDS]; /* 0.25 means a quarter longer than the figures say */
} DriveModel;

typedef struct JukeboxModel
{
    int32_t drive_count;
    int32_t robot_count;
    int32_t shelf_count;
    int64_t medium_bytes; /* above zero, as are the counts and the wraps */
    int32_t wraps;        /* passes from end to end that fill a medium; 1 for a disc */
    bool rewinds;         /* before it ejects */
    DriveModel drives[MAX_DRIVES];
    RobotModel robots[MAX_ROBOTS];
} JukeboxModel;

static inline uint64_t drive_bit(int32_t drive)
{
    return UINT64_C(1) << drive;
}

/* Whether a robot does TASK_LOAD, or TASK_UNLOAD, for a drive. */
bool model_robot_serves(const JukeboxModel *model, int32_t robot, TaskKind kind, int32_t drive);

/* Whether robots do both. */
bool model_drive_is_served(const JukeboxModel *model, int32_t drive);

/* A load or an unload. */
int64_t model_move_us(const JukeboxModel *model, int32_t robot, TaskKind kind, int32_t drive,
                      int32_t shelf);

int64_t model_mount_us(const JukeboxModel *model, int32_t drive);

/* Here and below, `head` is the byte of the medium that the drive would read next. */
int64_t model_eject_us(const JukeboxModel *model, int32_t drive, int64_t head);

/* A read, write or scan, with the move of the head to its first byte. */
int64_t model_transfer_us(const JukeboxModel *model, int32_t drive, TaskKind kind, int64_t head,
                          const Transfer *transfer);

/* Any task, by the functions above. */
int64_t model_task_us(const JukeboxModel *model, const Task *task, int64_t head);

/* Where a task leaves the head. */
int64_t head_after(const Task *task);

/*
 * Learns from how long a task took. A correction rises quickly and falls slowly, since it is the
 * slow tasks that break promises. It never falls below zero: the figures are for the worst case,
 * which a run of lucky locates does not rule out.
 */
void model_observe(JukeboxModel *model, const Task *task, int64_t head, int64_t took_us);

#endif
