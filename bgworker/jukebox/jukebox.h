/*
 * A jukebox as its worker runs it. The tables say what is wanted, the scheduler says what to do
 * when, and the crew does it:
 *
 *     recalls.c, chores.c -> scheduler -> station.c -> crew
 *                                             `-> recovery.c, when an errand fails
 *
 * Nothing here is needed after a restart: promises are rows, and the hardware is looked at afresh.
 * Functions marked "SPI" are called in a transaction, and the rest outside any.
 */
#ifndef REEL_JUKEBOX_JUKEBOX_H
#define REEL_JUKEBOX_JUKEBOX_H

#include "nodes/pg_list.h"
#include "utils/hsearch.h"

#include "bgworker/jukebox/archiving.h"
#include "bgworker/jukebox/staging.h"
#include "storage/jukebox/crew.h"
#include "storage/jukebox/scheduler.h"

#define MOST_FINISHED_TASKS 64

typedef struct Jukebox Jukebox;

/*
 *     ailing -> checking -> checked -> idle <-> preparing -> working -> idle
 *        ^---------'-----------'                                 |
 *        `-------------------------------------------------------'
 */
typedef enum StationState
{
    STATION_AILING,   /* it is to be checked, as at the start */
    STATION_CHECKING, /* its operator is looking at the hardware */
    STATION_CHECKED,  /* the tables have yet to act on what was found */
    STATION_IDLE,
    STATION_PREPARING, /* it has a task, and needs the tables for it */
    STATION_WORKING,
} StationState;

/* A drive, and the work at it. */
typedef struct Station
{
    Jukebox *jukebox;
    int32 drive;
    Operator *attendant; /* NULL for a drive that has no row */
    StationState state;
    int64 retry_us; /* when it is ailing or preparing */

    Task task;
    Errand errand;
    bool knows_medium; /* the errand has the barcode and identity of the task's medium */
    Staging *staging;
    Archiving *archiving;
    int64 offset; /* of the next byte to pass between the drive and the disks */
    int64 end;
    char stop_reason[DEVICE_PROBLEM_BYTES]; /* why the errand was abandoned, if it was */

    bool is_enabled;  /* by the user */
    bool needs_check; /* as soon as it is idle */
    bool is_broken;   /* by its last check */
    bool is_benched;  /* the scheduler plans without it */
    bool was_checked; /* since the jukebox was started */
    int32 strikes;    /* failures since it last finished a transfer */
    int64 rest_us;    /* after its last check, if that went badly */
    char fault[DEVICE_PROBLEM_BYTES];
    Place found; /* by its last check */
} Station;

/* Archiving one copy or scanning one file. A jukebox has one at a time. */
typedef struct Chore
{
    int64 request; /* the scheduler's name for it, below zero; 0 if it has not been submitted */
    int32 medium;  /* 0 if there is no chore */
    int32 shelf;
    int64 copy;    /* 0 for a scan */
    bool is_whole; /* the scan goes on to the last file */
    TapeFile file;
} Chore;

struct Jukebox
{
    int32 id;
    char *wiring; /* what cannot change without a new start */
    bool is_retired;
    MemoryContext memory;
    JukeboxModel model;
    Strategy strategy;
    Scheduler *scheduler;
    Crew *crew;
    Station *stations;

    Operator *surveyor;
    bool is_surveying;
    int64 survey_us;
    int64 inventory_asked;
    bool is_reachable;

    HTAB *recalls;
    int64 unreadable_staging; /* it has failed once */

    Chore chore;
    int64 chore_count;
    int64 chores_resume_us;
    bool prefers_scans;
    int32 suspect_medium; /* it was in a drive that was then found broken */
    List *shunned_media;  /* that has happened twice, so they are not scanned */

    bool has_news;         /* for the tables, which should then be read again at once */
    bool has_new_schedule; /* the scheduler has been told something, and is to be asked again */
    int64 dispatch_us;     /* when it is to be asked in any case */
    bool is_published;
    int64 publish_us;
    Task finished[MOST_FINISHED_TASKS]; /* the oldest first, with the times that they took */
    int32 finished_count;
};

/* Recalls are their own subjects in the outbox. All else about a jukebox has this one. */
static inline int64 subject_of(const Jukebox *jukebox)
{
    return -jukebox->id;
}

/* The wall clock, but it never falls. */
int64 jukebox_clock_us(void);

/* Whether every drive has been looked at since the start. */
bool jukebox_was_checked(const Jukebox *jukebox);

#endif
