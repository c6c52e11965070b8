#include "postgres.h"

#include "bgworker/jukebox/chores.h"
#include "bgworker/jukebox/inventory.h"
#include "bgworker/jukebox/outbox.h"
#include "bgworker/jukebox/recovery.h"

/* A drive that passes its test and yet fails this often in a row is taken to be broken. */
#define MOST_STRIKES 3

/* A broken drive rests twice as long each time. */
#define FIRST_REST_US 5000000
#define LONGEST_REST_US (INT64_C(600) * 1000000)

void report_failed_staging(Station *station, const char *reason, bool is_copy_damaged)
{
    outbox_post(subject_of(station->jukebox), "SELECT reel.fail_staging($1, $2, $3)",
                int8_parameter(station->task.transfer.data), text_parameter(reason),
                bool_parameter(is_copy_damaged));
}

/* A read error often goes away when it is tried again, so only the second condemns a copy. */
static void blame_copy(Station *station, const Errand *failed)
{
    Jukebox *jukebox = station->jukebox;
    int64 staging = station->task.transfer.data;

    if (jukebox->unreadable_staging != staging)
    {
        jukebox->unreadable_staging = staging;
        return;
    }
    jukebox->unreadable_staging = 0;
    report_failed_staging(station, psprintf("on medium %s, %s", failed->barcode, failed->problem),
                          true);
}

static void blame(Station *station, const Errand *failed)
{
    TaskKind kind = station->task.kind;

    if (failed->outcome == OUTCOME_STOPPED)
        return;
    if (failed->outcome >= OUTCOME_DRIVE_FAILED || kind >= TASK_EJECT)
        station->strikes++;
    else if (kind == TASK_READ && failed->outcome != OUTCOME_MEDIUM_FOREIGN)
        blame_copy(station, failed);
    else if (failed->outcome != OUTCOME_MEDIUM_MISSING)
        report_medium(station->jukebox, station->task.medium, "foreign", NULL, 0, true);
}

/* One that has broken two drives, or the same drive twice, is more likely at fault than they are.
 */
static bool suspect_medium(Jukebox *jukebox, int32 medium)
{
    MemoryContext outer;

    if (jukebox->suspect_medium != medium)
    {
        jukebox->suspect_medium = medium;
        return false;
    }
    outer = MemoryContextSwitchTo(jukebox->memory);
    jukebox->shunned_media = list_append_unique_int(jukebox->shunned_media, medium);
    MemoryContextSwitchTo(outer);
    return true;
}

void recovery_begin(Station *station, const Errand *failed)
{
    Jukebox *jukebox = station->jukebox;
    const Task *task = &station->task;
    bool is_suspect;

    ereport(LOG,
            errmsg("drive %d of jukebox %d could not %s medium %s: %s", station->drive, jukebox->id,
                   task_kind_name(task->kind), station->errand.barcode, failed->problem));
    blame(station, failed);
    is_suspect = station->strikes >= MOST_STRIKES && suspect_medium(jukebox, task->medium);

    /* A label may have been written before the write failed. */
    if (task->kind == TASK_WRITE && tape_has_identity(station->errand.identity))
        report_medium(jukebox, task->medium, "ours", station->errand.identity, 0, false);
    if (jukebox->chore.medium == task->medium)
        chore_drop(jukebox, task->kind == TASK_WRITE || is_suspect ? failed->problem : NULL);

    strlcpy(station->fault, failed->problem, sizeof(station->fault));
    station->state = STATION_AILING;
    station->retry_us = 0;
}

static void begin_check(Station *station)
{
    const JukeboxModel *model = &station->jukebox->model;
    Errand check = {.kind = ERRAND_CHECK,
                    .is_condemned = !station->is_enabled || station->strikes >= MOST_STRIKES};

    while (check.robot + 1 < model->robot_count &&
           !model_robot_serves(model, check.robot, TASK_UNLOAD, station->drive))
        check.robot++;
    station->needs_check = false;
    station->knows_medium = false;
    station->state = STATION_CHECKING;
    operator_begin(station->attendant, &check, model);
}

/* The last drive is waited for, since a request that is not due yet may still be met. */
static bool can_be_spared(const Station *station)
{
    const Jukebox *jukebox = station->jukebox;

    for (int32 i = 0; i < jukebox->model.drive_count; i++)
        if (jukebox->stations[i].is_enabled && !jukebox->stations[i].is_broken)
            return true;
    return false;
}

static void judge_drive(Station *station, const Errand *check)
{
    Jukebox *jukebox = station->jukebox;
    const Inventory *inventory = &check->inventory;

    if (check->outcome != OUTCOME_DONE)
        strlcpy(station->fault, check->problem, sizeof(station->fault));
    station->is_broken = check->outcome != OUTCOME_DONE || station->strikes >= MOST_STRIKES;
    station->is_benched = !station->is_enabled || (station->is_broken && can_be_spared(station));
    station->found =
        station->drive < inventory->drive_count ? inventory->drives[station->drive] : (Place){0};
    if (station->is_broken)
    {
        station->rest_us = Min(Max(2 * station->rest_us, FIRST_REST_US), LONGEST_REST_US);
        station->strikes = 0;
    }

    /* One that was being waited for can be spared now. */
    for (int32 i = 0; i < jukebox->model.drive_count && !station->is_broken && station->is_enabled;
         i++)
        jukebox->stations[i].needs_check |=
            jukebox->stations[i].is_broken && !jukebox->stations[i].is_benched;
    outbox_post(subject_of(jukebox), "SELECT reel.record_drive($1::int, $2::int, $3)",
                int8_parameter(jukebox->id), int8_parameter(station->drive),
                text_parameter(station->is_broken ? station->fault : NULL));
}

/* A drive is not to blame for what happens while its whole jukebox is out of reach. */
static void end_check(Station *station, const Errand *check)
{
    if (check->has_inventory)
    {
        judge_drive(station, check);
        station->state = STATION_CHECKED;
    }
    else
    {
        station->strikes = 0;
        station->was_checked = true;
        station->retry_us = jukebox_clock_us() + RECONNECT_US;
        station->state = STATION_AILING;
    }
    report_survey(station->jukebox, check);
}

void recovery_work(Station *station)
{
    const Errand *ended = operator_result(station->attendant);

    if (station->state == STATION_CHECKING && ended != NULL)
        end_check(station, ended);
    else if (station->state == STATION_AILING
                 ? station->needs_check || station->retry_us <= jukebox_clock_us()
                 : station->state == STATION_IDLE && station->needs_check)
        begin_check(station);
}

/* A medium that the tables do not know is put away by the next load. */
void recovery_end(Station *station)
{
    Jukebox *jukebox = station->jukebox;
    SPITupleTable *rows =
        query("SELECT id, shelf FROM reel.media WHERE jukebox = $1 AND barcode = $2",
              int8_parameter(jukebox->id), text_parameter(station->found.barcode));
    DriveReport report = {.is_usable = !station->is_benched, .medium = NO_MEDIUM};

    if (rows->numvals > 0)
    {
        report.medium = row_int32(rows, 0, 1);
        report.shelf = row_int32(rows, 0, 2);
    }
    scheduler_report_drive(jukebox->scheduler, station->drive, &report);
    jukebox->has_new_schedule = jukebox->has_news = true;
    station->was_checked = true;
    station->state = station->is_broken || station->is_benched ? STATION_AILING : STATION_IDLE;
    station->retry_us = station->is_enabled ? jukebox_clock_us() + station->rest_us : NEVER;
}
