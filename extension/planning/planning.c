/* The SQL functions that plan periodic programs from the caller's own numbers. */
#include "postgres.h"

#include "funcapi.h"

#include "extension/arguments.h"
#include "extension/planning/offers.h"
#include "extension/results.h"
#include "extension/scheduling/planner.h"
#include "extension/workspace.h"

PG_FUNCTION_INFO_V1(reel_pack_clips);
PG_FUNCTION_INFO_V1(reel_plan_programs);
PG_FUNCTION_INFO_V1(reel_disks_needed);

static const char *const layouts[] = {
    [LAYOUT_CLUSTERED] = "clustered", [LAYOUT_FINE] = "fine", [LAYOUT_COARSE] = "coarse", NULL};
static const char *const methods[] = {[PLAN_PAPER] = "paper", [PLAN_BEST] = "best", NULL};
static const char *const arrangements[] = {[false] = "matrix", [true] = "conventional", NULL};

/* The arguments that plan_programs and disks_needed both end with. */
typedef enum PlanArgument
{
    ARGUMENT_MODEL,
    ARGUMENT_LAYOUT,
    ARGUMENT_METHOD,
    ARGUMENT_CAPACITY,
    ARGUMENT_ROUND,
    ARGUMENT_ARRANGEMENT,
    ARGUMENT_SHARE_IDLE_ROUNDS,
    ARGUMENT_MEMORY,
    ARGUMENT_NETWORK_RATE,
} PlanArgument;

typedef struct PlanCall
{
    LineUp line_up; /* with no disks yet */
    PlanMethod method;
    int64 disk_bytes;
} PlanCall;

static Records offers_argument(FunctionCallInfo fcinfo)
{
    require_argument(fcinfo, 0, "offers");
    return records_from(PG_GETARG_ARRAYTYPE_P(0), "offer");
}

/* reel.pack_clips(offers, disks, model, capacity, round) */
Datum reel_pack_clips(PG_FUNCTION_ARGS)
{
    Records records = offers_argument(fcinfo);
    int32 disk_count = count_argument(fcinfo, 1, "disks", PG_INT32_MAX);
    int64 round_us = round_argument(fcinfo, 4);
    DiskModel model = model_argument(fcinfo, 2, round_us);
    int64 disk_bytes = limit_argument(fcinfo, 3, "capacity");
    int32 *disks = palloc(records.count * sizeof(int32));

    pack_offers(&backend_workspace, offers_from(&records, round_us), records.count, &model,
                round_us, disk_count, disk_bytes, disks);

    InitMaterializedSRF(fcinfo, 0);
    for (int i = 0; i < records.count; i++)
    {
        Datum values[] = {Int64GetDatum(records.ids[i]), Int32GetDatum(disks[i])};

        if (disks[i] != NO_BIN)
            add_row(fcinfo, values, NULL);
    }
    return (Datum)0;
}

/* `first` is the position of the model among the function's arguments. */
static PlanCall plan_call_from(FunctionCallInfo fcinfo, int first, const Records *records)
{
    int64 round_us = round_argument(fcinfo, first + ARGUMENT_ROUND);
    bool conventional =
        choice_argument(fcinfo, first + ARGUMENT_ARRANGEMENT, "arrangement", arrangements);
    Offer *offers = offers_from(records, round_us);

    for (int i = 0; i < records->count; i++)
        offers[i].conventional = conventional;
    require_argument(fcinfo, first + ARGUMENT_SHARE_IDLE_ROUNDS, "share_idle_rounds");

    return (PlanCall){
        .line_up =
            {
                .offers = offers,
                .offer_count = records->count,
                .layout = choice_argument(fcinfo, first + ARGUMENT_LAYOUT, "layout", layouts),
                .model = model_argument(fcinfo, first + ARGUMENT_MODEL, round_us),
                .round_us = round_us,
                .memory_bytes = limit_argument(fcinfo, first + ARGUMENT_MEMORY, "memory"),
                .network_rate =
                    limit_argument(fcinfo, first + ARGUMENT_NETWORK_RATE, "network_rate"),
                .reserve_idle_rounds = !PG_GETARG_BOOL(first + ARGUMENT_SHARE_IDLE_ROUNDS),
            },
        .method = choice_argument(fcinfo, first + ARGUMENT_METHOD, "method", methods),
        .disk_bytes = limit_argument(fcinfo, first + ARGUMENT_CAPACITY, "capacity"),
    };
}

/* reel.plan_programs(offers, disks, model, ...) */
Datum reel_plan_programs(PG_FUNCTION_ARGS)
{
    Records records = offers_argument(fcinfo);
    int32 disk_count = count_argument(fcinfo, 1, "disks", MAX_PLAN_DISKS);
    PlanCall call = plan_call_from(fcinfo, 2, &records);
    int64 *free_bytes = palloc(disk_count * sizeof(int64));
    Assignment *assignments = palloc(records.count * sizeof(Assignment));

    for (int32 disk = 0; disk < disk_count; disk++)
        free_bytes[disk] = call.disk_bytes;
    call.line_up.disk_count = disk_count;
    call.line_up.free_bytes = free_bytes;
    plan_line_up(&backend_workspace, &call.line_up, call.method, assignments);

    InitMaterializedSRF(fcinfo, 0);
    for (int i = 0; i < records.count; i++)
    {
        Datum values[] = {Int64GetDatum(records.ids[i]), Int32GetDatum(assignments[i].disk),
                          Int64GetDatum(assignments[i].first_round)};

        if (assignments[i].scheduled)
            add_row(fcinfo, values, NULL);
    }
    return (Datum)0;
}

/* reel.disks_needed(offers, model, ...) */
Datum reel_disks_needed(PG_FUNCTION_ARGS)
{
    Records records = offers_argument(fcinfo);
    PlanCall call = plan_call_from(fcinfo, 1, &records);
    int32 count = fewest_disks(&backend_workspace, &call.line_up, call.method, call.disk_bytes);

    if (count == 0)
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_RESOURCES),
                errmsg("no number of disks carries all the offers"),
                errdetail("No plan was found for up to %d disks in the %s layout.", MAX_PLAN_DISKS,
                          layouts[call.line_up.layout]),
                errhint("More disks do not help with memory, the network, or a read that is too "
                        "long for a round. See which offers reel.plan_programs() leaves out."));
    PG_RETURN_INT32(count);
}
