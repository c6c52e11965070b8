/*
 * The steps of a medium's visit to a drive: a load, a mount, any number of transfers, an eject and
 * an unload. Each holds the drive. Only the first and the last hold a robot, so a tape that takes
 * a minute to rewind keeps no other drive waiting.
 */
#ifndef REEL_JUKEBOX_TASK_H
#define REEL_JUKEBOX_TASK_H

#include <stdbool.h>
#include <stdint.h>

/* Later than any time, and small enough to be added to itself. Times lie between 0 and it. */
#define NEVER (INT64_C(1) << 61)

#define NO_DRIVE (-1)
#define NO_ROBOT (-1)
#define NO_MEDIUM INT64_MIN

typedef enum TaskKind
{
    TASK_LOAD,  /* a robot takes the medium from its shelf to the drive */
    TASK_MOUNT, /* the drive threads it or spins it up */
    TASK_READ,  /* each transfer begins by locating its first byte */
    TASK_WRITE,
    TASK_SCAN,  /* a transfer that stages nothing, such as reading a label or checking a copy */
    TASK_EJECT, /* the drive rewinds and releases it */
    TASK_UNLOAD,
    TASK_KINDS
} TaskKind;

/* Some bytes on a medium, and what they are to the caller. */
typedef struct Transfer
{
    int64_t data;       /* the caller's name for a file */
    int64_t tag;        /* the caller's */
    int64_t start_byte; /* where on the medium that file begins */
    int64_t offset;     /* in the file */
    int64_t size;
    int64_t extra_us; /* time that it takes besides locating and moving those bytes */
} Transfer;

typedef struct Task
{
    TaskKind kind;
    int32_t drive;
    int32_t robot; /* NO_ROBOT unless it loads or unloads */
    int32_t shelf;
    int64_t medium;
    int64_t begin_us;
    int64_t end_us;
    bool is_running;
    Transfer transfer; /* of a read, a write or a scan */
} Task;

static inline bool is_transfer(TaskKind kind)
{
    return kind == TASK_READ || kind == TASK_WRITE || kind == TASK_SCAN;
}

/* In lower case, as "load". */
static inline const char *task_kind_name(TaskKind kind)
{
    static const char *const names[] = {"load", "mount", "read",  "write",
                                        "scan", "eject", "unload"};

    return names[kind];
}

#endif
