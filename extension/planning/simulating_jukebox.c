/* reel.simulate_jukebox: the jukebox worker's scheduler, on the caller's own reads. */
#include "postgres.h"

#include "utils/builtins.h"
#include "utils/memutils.h"

#include "bgworker/jukebox/figures.h"
#include "bgworker/query.h"
#include "extension/arguments.h"
#include "extension/planning/media_reads.h"
#include "extension/results.h"
#include "extension/workspace.h"

#define MOST_MOVE_DAYS 7

enum
{
    READS,
    DRIVE_RATES,
    LOAD_TIME,
    UNLOAD_TIME,
    STRATEGY,
    DEADLINE,
    CONFIRM_WITHIN,
    JUKEBOX,
    MODEL
};

typedef struct Recorder
{
    FunctionCallInfo fcinfo;
    const SimulatedRequest *requests;
    int64 *promised_us; /* by a request's place */
    MemoryContext row_memory;
} Recorder;

PG_FUNCTION_INFO_V1(reel_simulate_jukebox);

static void add_drives(JukeboxModel *model, ArrayType *array)
{
    Datum *rates;
    bool *nulls;

    deconstruct_array(array, INT8OID, sizeof(int64), FLOAT8PASSBYVAL, TYPALIGN_DOUBLE, &rates,
                      &nulls, &model->drive_count);
    if (model->drive_count < 1 || model->drive_count > MAX_DRIVES)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("a jukebox must have from 1 to %d drives", MAX_DRIVES),
                errdetail("There are %d drive rates.", model->drive_count));
    for (int32 drive = 0; drive < model->drive_count; drive++)
    {
        if (nulls[drive] || DatumGetInt64(rates[drive]) <= 0)
            ereport(ERROR,
                    errcode(nulls[drive] ? ERRCODE_NULL_VALUE_NOT_ALLOWED
                                         : ERRCODE_INVALID_PARAMETER_VALUE),
                    errmsg("the rate of drive %d must be above zero", drive),
                    errhint("Give it in bits a second."));
        model->drives[drive].rate = model->drives[drive].outer_rate = DatumGetInt64(rates[drive]);
    }
}

static int64 move_argument_us(FunctionCallInfo fcinfo, int number, const char *name)
{
    require_argument(fcinfo, number, name);
    return simulated_time_us(PG_GETARG_DATUM(number), name, MOST_MOVE_DAYS);
}

static void take_given_figures(JukeboxModel *model, FunctionCallInfo fcinfo)
{
    require_argument(fcinfo, DRIVE_RATES, "drive_rates");
    *model = (JukeboxModel){
        .robot_count = 1,
        .shelf_count = 1,
        .medium_bytes = PG_INT64_MAX,
        .wraps = 1,
        .robots = {{.drives = EVERY_DRIVE,
                    .load_us = move_argument_us(fcinfo, LOAD_TIME, "load_time"),
                    .unload_us = move_argument_us(fcinfo, UNLOAD_TIME, "unload_time"),
                    .loads = true,
                    .unloads = true}}};
    add_drives(model, PG_GETARG_ARRAYTYPE_P(DRIVE_RATES));
}

static int32 find_jukebox(Datum name)
{
    Parameter parameter = {TEXTOID, name, false};

    return row_int32(query_with("SELECT id FROM reel.find_jukebox($1)", &parameter, 1), 0, 1);
}

static void take_named_figures(JukeboxModel *model, FunctionCallInfo fcinfo)
{
    const char *ready_made = PG_ARGISNULL(MODEL) ? NULL : text_to_cstring(PG_GETARG_TEXT_PP(MODEL));

    SPI_connect();

    uint64 in_service = read_jukebox_figures(
        model, ready_made == NULL ? find_jukebox(PG_GETARG_DATUM(JUKEBOX)) : 0, ready_made);

    SPI_finish();
    if (model->shelf_count == 0)
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
                errmsg("there is no jukebox model \"%s\"", ready_made != NULL ? ready_made : ""),
                errhint("See reel.jukebox_models for the names."));
    for (int32 robot = 0; robot < model->robot_count; robot++)
        model->robots[robot].drives &= in_service;
}

static JukeboxModel *model_arguments(FunctionCallInfo fcinfo)
{
    JukeboxModel *model = palloc(sizeof(JukeboxModel));
    int names = !PG_ARGISNULL(JUKEBOX) + !PG_ARGISNULL(MODEL);
    bool has_figures =
        !PG_ARGISNULL(DRIVE_RATES) || !PG_ARGISNULL(LOAD_TIME) || !PG_ARGISNULL(UNLOAD_TIME);

    if (names + has_figures != 1)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("the jukebox to simulate must be given in exactly one way"),
                errhint("Give drive_rates, load_time and unload_time; or a jukebox; or a model."));
    if (has_figures)
        take_given_figures(model, fcinfo);
    else
        take_named_figures(model, fcinfo);
    return model;
}

static int64 wait_argument_us(FunctionCallInfo fcinfo, int number, const char *name)
{
    if (PG_ARGISNULL(number))
        return NEVER;
    return simulated_time_us(PG_GETARG_DATUM(number), name, MOST_SIMULATED_DAYS);
}

static void record_verdict(void *listener, const Verdict *verdict, int64 now_us)
{
    Recorder *recorder = listener;

    recorder->promised_us[verdict->request] = verdict->start_us;
}

static void record_task(void *listener, const Task *task)
{
    Recorder *recorder = listener;
    const Transfer *transfer = &task->transfer;
    bool is_read = task->kind == TASK_READ;

    if ((task->kind == TASK_MOUNT || task->kind == TASK_EJECT) && task->begin_us == task->end_us)
        return;

    MemoryContext caller = MemoryContextSwitchTo(recorder->row_memory);
    Datum values[] = {CStringGetTextDatum(task_kind_name(task->kind)),
                      Int32GetDatum(task->medium),
                      Int32GetDatum(task->drive),
                      interval_datum(task->begin_us),
                      interval_datum(task->end_us),
                      Int64GetDatum(recorder->requests[transfer->tag].request.id),
                      Int64GetDatum(transfer->start_byte + transfer->offset),
                      Int64GetDatum(transfer->size),
                      interval_datum(recorder->promised_us[transfer->tag]),
                      Int32GetDatum(task->robot)};
    bool nulls[] = {[5] = !is_read, !is_read, !is_read, !is_read, task->robot == NO_ROBOT};

    add_row(recorder->fcinfo, values, nulls);
    MemoryContextSwitchTo(caller);
    MemoryContextReset(recorder->row_memory);
}

Datum reel_simulate_jukebox(PG_FUNCTION_ARGS)
{
    require_argument(fcinfo, READS, "reads");

    const JukeboxModel *model = model_arguments(fcinfo);
    MediaRequests requests = media_requests_from(PG_GETARG_ARRAYTYPE_P(READS), model);
    int64 deadline_us = wait_argument_us(fcinfo, DEADLINE, "deadline");
    int64 confirm_within_us = wait_argument_us(fcinfo, CONFIRM_WITHIN, "confirm_within");
    Recorder recorder = {
        fcinfo, requests.items, palloc0(requests.count * sizeof(int64)),
        AllocSetContextCreate(CurrentMemoryContext, "pg_reel task", ALLOCSET_SMALL_SIZES)};
    JukeboxSimulation simulation = {
        .model = model,
        .strategy = choice_argument(fcinfo, STRATEGY, "strategy", strategy_names),
        .requests = requests.items,
        .request_count = requests.count,
        .on_verdict = record_verdict,
        .on_task = record_task,
        .listener = &recorder};

    for (int32 i = 0; i < requests.count; i++)
    {
        SimulatedRequest *each = &requests.items[i];

        each->request.latest_us = Min(each->arrives_us + deadline_us, NEVER);
        each->request.confirm_by_us = Min(each->arrives_us + confirm_within_us, NEVER);
    }
    InitMaterializedSRF(fcinfo, 0);
    run_jukebox_simulation(&backend_workspace, &simulation);
    return (Datum)0;
}
