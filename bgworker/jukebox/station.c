#include "postgres.h"

#include "utils/uuid.h"

#include "bgworker/jukebox/chores.h"
#include "bgworker/jukebox/open_stagings.h"
#include "bgworker/jukebox/outbox.h"
#include "bgworker/jukebox/recovery.h"
#include "bgworker/jukebox/station.h"

#define RETRY_US 200000

void station_assign(Station *station, const Task *task)
{
    static const ErrandKind errands[TASK_KINDS] = {
        [TASK_LOAD] = ERRAND_LOAD,    [TASK_MOUNT] = ERRAND_MOUNT, [TASK_READ] = ERRAND_READ,
        [TASK_WRITE] = ERRAND_WRITE,  [TASK_SCAN] = ERRAND_SCAN,   [TASK_EJECT] = ERRAND_EJECT,
        [TASK_UNLOAD] = ERRAND_UNLOAD};

    /* The scheduler takes it to be running, and plans it again when the check has ended. */
    if (station->state != STATION_IDLE)
        return;
    station->knows_medium &= task->medium == station->task.medium && task->kind != TASK_LOAD;
    station->task = *task;
    station->errand.kind = errands[task->kind];
    station->errand.robot = task->robot;
    station->errand.shelf = task->shelf;
    station->errand.file = (TapeFile){0};
    station->stop_reason[0] = '\0';
    station->retry_us = 0;
    station->state = STATION_PREPARING;
}

static void look_up_medium(Station *station)
{
    SPITupleTable *rows = query("SELECT barcode, identity FROM reel.media WHERE id = $1",
                                int8_parameter(station->task.medium));
    Errand *errand = &station->errand;

    strlcpy(errand->barcode, rows->numvals > 0 ? row_text(rows, 0, 1) : "?", BARCODE_BYTES);
    memset(errand->identity, 0, TAPE_IDENTITY_BYTES);
    if (rows->numvals > 0 && !row_is_null(rows, 0, 2))
        memcpy(errand->identity, DatumGetUUIDP(row_datum(rows, 0, 2))->data, UUID_LEN);
    station->knows_medium = true;
}

static void look_up(void *argument)
{
    Station *station = argument;
    const Task *task = &station->task;
    bool is_taken = false;

    if (!station->knows_medium)
        look_up_medium(station);
    if (task->kind == TASK_READ && station->staging == NULL)
        station->staging = staging_take(task->transfer.data, &is_taken);
    if (task->kind == TASK_WRITE && station->archiving == NULL)
    {
        station->errand.last_known =
            row_int32(query("SELECT max(file_number) FROM reel.copies WHERE medium = $1",
                            int8_parameter(task->medium)),
                      0, 1);
        station->archiving = archiving_open(station->jukebox->chore.copy);
    }
    if (is_taken)
        station->retry_us = jukebox_clock_us() + RETRY_US;
}

void station_release(Station *station)
{
    if (station->staging != NULL)
        staging_give_back(station->staging);
    if (station->archiving != NULL)
        archiving_close(station->archiving);
    station->staging = NULL;
    station->archiving = NULL;
}

static void fail_task(Station *station, const Errand *failed)
{
    station_release(station);
    recovery_begin(station, failed);
}

static void end_task(Station *station)
{
    station_release(station);
    station->state = STATION_IDLE;
    station->jukebox->has_new_schedule = true;
    scheduler_task_done(station->jukebox->scheduler, station->drive, jukebox_clock_us());
}

/* A read brings its staging up to the end of its transfer. False if there is nothing to do. */
static bool aim_transfer(Station *station)
{
    const Transfer *transfer = &station->task.transfer;
    Chore *chore = &station->jukebox->chore;
    Errand *errand = &station->errand;

    if (station->task.kind == TASK_READ)
    {
        if (station->staging == NULL)
            return false;
        errand->offset = station->offset = staging_position(station->staging);
        station->end = transfer->offset + transfer->size;
        errand->file = (TapeFile){.number = transfer->tag, .size = station->end - station->offset};
        return errand->file.size > 0;
    }
    if (station->task.kind == TASK_WRITE && station->archiving == NULL)
    {
        chore_drop(station->jukebox, "what was to be archived cannot be read");
        return false;
    }
    errand->file = chore->file;
    errand->looks_ahead = chore->is_whole;
    chore->file.storage = NULL;
    station->offset = 0;
    station->end = chore->file.size;
    return true;
}

static void prepare(Station *station)
{
    TaskKind kind = station->task.kind;
    Attempt result = ATTEMPT_DONE;

    if (station->retry_us > jukebox_clock_us())
        return;
    station->retry_us = 0;
    if ((kind == TASK_WRITE || kind == TASK_SCAN) &&
        station->task.transfer.data != station->jukebox->chore.request)
    {
        end_task(station);
        return;
    }
    if (kind == TASK_READ || kind == TASK_WRITE || (!station->knows_medium && kind < TASK_EJECT))
        result = attempt(look_up, station);

    if (result == ATTEMPT_FAILED)
    {
        Errand stopped = {.outcome = OUTCOME_STOPPED,
                          .problem = "there was an error; see the server's log"};

        if (kind == TASK_READ)
            report_failed_staging(station, stopped.problem, false);
        fail_task(station, &stopped);
    }
    else if (result == ATTEMPT_BLOCKED)
        station->retry_us = jukebox_clock_us() + RETRY_US;
    else if (station->retry_us != 0)
        return;
    else if (is_transfer(kind) && !aim_transfer(station))
        end_task(station);
    else
    {
        operator_begin(station->attendant, &station->errand, &station->jukebox->model);
        station->state = STATION_WORKING;
    }
}

static void abandon(Station *station, const char *reason)
{
    strlcpy(station->stop_reason, reason, sizeof(station->stop_reason));
    operator_abandon(station->attendant);
}

void station_follow(Station *station)
{
    if (station->state == STATION_WORKING && station->staging != NULL &&
        query("SELECT FROM reel.recall_needs WHERE staging = $1 LIMIT 1",
              int8_parameter(station->task.transfer.data))
                ->numvals == 0)
        abandon(station, "it is not wanted any more");
}

/* False if the disks or the drive have to be waited for. */
static bool move_bytes(Station *station)
{
    Bytes window = operator_window(station->attendant);
    int64 size = Min(window.size, station->end - station->offset);
    char *bytes = (char *)window.start;

    if (size == 0 || station->stop_reason[0] != '\0')
        return false;
    size = station->staging != NULL
               ? staging_write(station->staging, station->offset, bytes, size)
               : archiving_read(station->archiving, station->offset, bytes, size);
    if (size < 0)
    {
        abandon(station, station->staging != NULL ? staging_error(station->staging)
                                                  : archiving_error(station->archiving));
        return false;
    }
    operator_advance(station->attendant, size);
    station->offset += size;
    return size > 0;
}

static void note_finished(Jukebox *jukebox, Task task)
{
    if (jukebox->finished_count == MOST_FINISHED_TASKS)
        memmove(jukebox->finished, jukebox->finished + 1, --jukebox->finished_count * sizeof(Task));
    task.end_us = jukebox_clock_us();
    jukebox->finished[jukebox->finished_count++] = task;
}

static void finish(Station *station, const Errand *errand)
{
    TaskKind kind = station->task.kind;
    bool is_chore = (kind == TASK_WRITE || kind == TASK_SCAN) &&
                    station->task.transfer.data == station->jukebox->chore.request;

    memcpy(station->errand.identity, errand->identity, TAPE_IDENTITY_BYTES);
    if (station->stop_reason[0] != '\0')
    {
        Errand stopped = {.outcome = OUTCOME_STOPPED};

        strlcpy(stopped.problem, station->stop_reason, sizeof(stopped.problem));
        fail_task(station, &stopped);
    }
    else if (is_chore ? chore_finish(station->jukebox, errand) : errand->outcome == OUTCOME_DONE)
    {
        if (is_transfer(kind))
            station->strikes = station->rest_us = 0;
        note_finished(station->jukebox, station->task);
        end_task(station);
    }
    else
        fail_task(station, errand);
}

/* The bytes that a failed read did bring are good, and need not be read again. */
static void follow_errand(Station *station)
{
    const Errand *ended = operator_result(station->attendant);
    int64 enough = station->offset + TAPE_BLOCK_BYTES * 32;

    if (station->staging != NULL || (station->archiving != NULL && ended == NULL))
        while (station->offset < enough && move_bytes(station))
            continue;
    if (ended != NULL && (station->staging == NULL || station->stop_reason[0] != '\0' ||
                          operator_window(station->attendant).size == 0))
        finish(station, ended);
}

bool station_work(Station *station)
{
    if (station->attendant == NULL)
        return false;
    if (station->state == STATION_PREPARING)
        prepare(station);
    else if (station->state == STATION_WORKING)
        follow_errand(station);
    recovery_work(station);
    return station->state > STATION_IDLE || station->state == STATION_CHECKING;
}
