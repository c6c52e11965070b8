/*
 * Some pieces as a flexible flow shop of three stages. Each medium is one *job*: a load, all its
 * transfers, and an unload. The shop opens where a *base* timetable leaves off; its steps stay as
 * they are. A medium that is then in a drive is that drive's *resident*, a job that needs no load.
 */
#ifndef REEL_JUKEBOX_SHOP_H
#define REEL_JUKEBOX_SHOP_H

#include "storage/jukebox/medium_schedule.h"
#include "storage/jukebox/robot_diary.h"
#include "storage/jukebox/situation.h"

typedef struct Job
{
    int64_t medium;
    int32_t shelf;
    uint64_t drives; /* that may take it */
    Reads reads;
    MediumSchedule *schedules; /* by drive */
    int64_t not_before_us;     /* when its medium is on the shelf */
    struct Job *sequel;        /* a resident's second visit, which waits for its unload */

    /* On the drive that allows the latest start. */
    int64_t latest_start_us;
    int64_t deadline_us;

    /* What flow_shop_solve gave it. A resident has only `unload` to be settled. */
    int32_t drive;
    Move load;
    int64_t begin_us; /* of its transfers */
    Move unload;
} Job;

typedef struct ShopDrive
{
    DriveState state;
    int64_t free_us;
    Job *resident; /* or NULL */
} ShopDrive;

/* Departures from the rule that a visit does all that is wanted of a medium, in any drive. */
typedef struct ShopRules
{
    uint64_t barred_drives;
    uint64_t yielding_drives; /* their residents leave for a second visit... */
    int64_t yield_after_us;   /* ...the pieces whose limits are later than this */
} ShopRules;

typedef struct Shop
{
    const Situation *situation;
    const Timetable *base;
    ShopDrive drives[MAX_DRIVES];
    RobotDiary base_diary;
    RobotDiary diary; /* with the moves of the solution as well */
    Job *jobs;        /* the residents, and then the others */
    int32_t resident_count;
    int32_t job_count;
    Job **queue; /* the others; once solved, in an order that each drive keeps */
    int32_t queue_count;
    Piece **pieces;
    Piece **orders;
    MediumSchedule *schedules;
} Shop;

/* The pieces are in the backlog's order and have their limits, and some drive can do each. */
Shop *shop_open(const Situation *situation, const Timetable *base, Piece *const *pieces,
                int32_t count, const ShopRules *rules);
void shop_close(Shop *shop);

/* Makes a job's medium schedules again, after the limits of its pieces have changed. */
void shop_reschedule(const Shop *shop, Job *job);

/* The longest that a drive takes to exchange a medium and find a place on the new one. */
int64_t switch_time_us(const JukeboxModel *model, int32_t drive);

/* A time by which every job would be over, even if they went one after another. */
int64_t shop_horizon_us(const Shop *shop);

/* The base, and the steps of the solution last found. */
Timetable shop_timetable(const Shop *shop);

#endif
