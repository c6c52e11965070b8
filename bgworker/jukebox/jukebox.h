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

#include "utils/hsearch.h"

#include "bgworker/jukebox/archiving.h"
#include "bgworker/jukebox/outbox.h"
#include "bgworker/jukebox/staging.h"
#include "storage/jukebox/crew.h"
#include "storage/jukebox/scheduler.h"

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
};

/* Recalls are their own subjects in the outbox. All else about a jukebox has this one. */
static inline int64 subject_of(const Jukebox *jukebox)
{
    return -jukebox->id;
}

/* The wall clock, but it never falls. */
int64 jukebox_clock_us(void);

/* SPI. Starts the jukeboxes that are new, adjusts the others, and retires those that are gone. */
void jukeboxes_follow(List **jukeboxes);

/* Call it for a retired jukebox until it returns true, when that has been freed. */
bool jukebox_dismantle(Jukebox *jukebox);

/* Whether every drive has been looked at since the start. */
bool jukebox_was_checked(const Jukebox *jukebox);

/* SPI. Gives the scheduler the recalls that are new or have changed, and takes those that ended. */
void recalls_follow(Jukebox *jukebox);
void recalls_take_verdicts(Jukebox *jukebox);
HTAB *recalls_create(MemoryContext memory);

/* SPI. Submits the next chore, if there is none in hand. */
void chores_follow(Jukebox *jukebox);

/* Reports what the chore's errand has done. False if that was no fault of the medium's. */
bool chore_finish(Jukebox *jukebox, const Errand *errand);

/* Gives the chore up for now. With a reason, that counts as one of a copy's attempts. */
void chore_drop(Jukebox *jukebox, const char *reason);

/* Gives a station a task, and moves its work on. The second is true while it is busy. */
void station_assign(Station *station, const Task *task);
bool station_work(Station *station);

/* SPI. Stops a read that nobody waits for any more. */
void station_follow(Station *station);

/* Lets go of the station's staging or archiving. */
void station_release(Station *station);

/* Closes the stagings that no station is filling, and reports those that have failed. True if some
 * have yet to be closed. */
bool stagings_close_idle(bool *has_closed);

/* SPI. NULL if it is not wanted any more; *is_taken if another station still has it. */
Staging *staging_take(int64 id, bool *is_taken);
void staging_give_back(Staging *staging);

/* Blames the drive, the medium or neither for the station's task, and has the station checked. */
void recovery_begin(Station *station, const Errand *failed);
void recovery_work(Station *station);

/* SPI. Tells the scheduler how a checked station stands. */
void recovery_end(Station *station);

/* Takes an inventory when one is due. */
void inventory_work(Jukebox *jukebox);

/* Has the station's read go on from another copy, if there is one. */
void report_failed_staging(Station *station, const char *reason, bool is_copy_damaged);

/* NULL keeps the state or the identity as it is, and so does 0 the bytes used. */
void report_medium(Jukebox *jukebox, int32 medium, const char *state, const uint8 *identity,
                   int64 used, bool is_scanned);

#endif
