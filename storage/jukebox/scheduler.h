/*
 * Promote-IT (Lijding, Jansen and Mullender): the on-line scheduler and dispatcher of one jukebox.
 *
 * The host submits requests, and is told in verdicts when each may start. It asks for tasks,
 * carries them out and reports their ends. After anything that it reports, and at
 * scheduler_wake_us, it takes every verdict and then every task. `now_us` never falls.
 *
 * While tasks keep to the model, each unit of a confirmed request is read by the time it is due.
 * When they do not, or a drive fails, the scheduler plans again, and gives up only the requests
 * that it can no longer meet. If a medium is missing or unreadable, the host submits the requests
 * that needed it again, as promised, with their units on another copy; or it cancels them.
 */
#ifndef REEL_JUKEBOX_SCHEDULER_H
#define REEL_JUKEBOX_SCHEDULER_H

#include "storage/jukebox/model.h"
#include "storage/workspace.h"

typedef enum Strategy
{
    STRATEGY_EDF,  /* earliest deadline first */
    STRATEGY_ESTF, /* earliest starting time first */
    STRATEGY_LDL,  /* latest deadline last */
    STRATEGY_LSTL, /* latest starting time last */

    /* The baselines of Lau and Lui. They switch media in one task, and never dispatch early. */
    STRATEGY_AGGRESSIVE,
    STRATEGY_CONSERVATIVE,

    STRATEGY_AUTO /* the best of the first four, for each request */
} Strategy;

/* By Strategy, in lower case, and then NULL. */
extern const char *const strategy_names[];

/*
 * Reads of the same `data` on the same medium are done once, for all who want them, and in rising
 * order of offset if their due times rise with it. What has been read is remembered for as long as
 * a request that wanted it is.
 */
typedef struct StagingUnit
{
    TaskKind kind; /* TASK_READ, or in a chore any transfer */
    int64_t medium;
    int32_t shelf;
    Transfer transfer;
    int64_t due_us; /* after the request's start */
} StagingUnit;

/*
 * A request is given the earliest start from `earliest_us` to `latest_us` that can be found. So
 * 0 and NEVER mean as soon as possible, and two equal times fix the start.
 *
 * With `earliest_us` of NEVER it is a chore, such as archiving. Its units are done in order, in
 * time that no deadline needs. Chores leave one drive free if there are several.
 */
typedef struct StagingRequest
{
    int64_t id;
    int64_t earliest_us;
    int64_t latest_us;
    int64_t confirm_by_us; /* until then, or NEVER, one that does not fit is tried again */
    bool is_promised;      /* `latest_us` was confirmed before; it gets no second confirmation */
    const StagingUnit *units;
    int32_t unit_count;
} StagingRequest;

typedef enum VerdictKind
{
    VERDICT_CONFIRMED, /* not given to chores */

    /* After any of these, the request is forgotten. */
    VERDICT_STAGED,
    VERDICT_REJECTED,
    VERDICT_FAILED /* it was confirmed, and can no longer be met */
} VerdictKind;

typedef struct Verdict
{
    VerdictKind kind;
    int64_t request;
    int64_t start_us; /* as confirmed; if rejected, the earliest that would work, or NEVER */
    int64_t unreachable_medium; /* one that no working drive can serve, or NO_MEDIUM */
} Verdict;

/* What the host finds in a drive. */
typedef struct DriveReport
{
    bool is_usable; /* if not, its medium is out of reach */
    int64_t medium; /* or NO_MEDIUM; it will be mounted before anything else */
    int32_t shelf;  /* to which that goes back */
} DriveReport;

typedef struct Scheduler Scheduler;

/*
 * Every drive begins usable and empty. Reads are planned to end `margin_us` before they are due,
 * to allow for the host's own delays.
 */
Scheduler *scheduler_create(const Workspace *workspace, const JukeboxModel *model,
                            Strategy strategy, int64_t margin_us);
void scheduler_destroy(Scheduler *scheduler);

/* Takes new figures for as many drives and robots as before, and keeps what it has learnt. */
void scheduler_configure(Scheduler *scheduler, const JukeboxModel *model, Strategy strategy);

/* Copies a request. It replaces any other of the same id. */
void scheduler_submit(Scheduler *scheduler, const StagingRequest *request);

/* Forgets a request, if it is known. A task that is running must still be reported. */
void scheduler_cancel(Scheduler *scheduler, int64_t request);

/* Does the planning that is called for. Returns false when there is no more to tell. */
bool scheduler_next_verdict(Scheduler *scheduler, int64_t now_us, Verdict *verdict);

/* A task to begin now, if there is one. A drive runs one task at a time. */
bool scheduler_next_task(Scheduler *scheduler, int64_t now_us, Task *task);

/* When to ask again if nothing happens sooner, or NEVER. */
int64_t scheduler_wake_us(const Scheduler *scheduler, int64_t now_us);

/* A drive's task has ended well, early or late. Its time corrects the model. */
void scheduler_task_done(Scheduler *scheduler, int32_t drive, int64_t now_us);

/*
 * Says how a drive stands at a restart, after a fault or a repair, or when its task has failed.
 * The task that it was running is taken as not done, and is planned again if it is still wanted.
 */
void scheduler_report_drive(Scheduler *scheduler, int32_t drive, const DriveReport *report);

/*
 * The running tasks, and then the planned ones in order of time. Each may be dispatched sooner
 * than it says. Chores that have no drive yet are left out. The caller releases the array.
 */
Task *scheduler_tasks(const Scheduler *scheduler, int32_t *count);

#endif
