/* What the SQL of shared reads asks of the scripts, and of the decisions in bgworker/sharing. */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/builtins.h"

#include "bgworker/query.h"
#include "bgworker/sharing/batching.h"
#include "bgworker/sharing/merging.h"
#include "bgworker/streamer/shared_read.h"
#include "extension/arguments.h"
#include "extension/clips/reading.h"
#include "extension/results.h"

/* As many as are ever planned for together; the rest are advised once those have ended. */
#define MOST_RUNNERS 1000

PG_FUNCTION_INFO_V1(reel_read_delay);
PG_FUNCTION_INFO_V1(reel_shape_of_leg);
PG_FUNCTION_INFO_V1(reel_first_batch);
PG_FUNCTION_INFO_V1(reel_merge_advice);

static int64 within(int64 value, const char *name, int64 least, int64 most)
{
    if (value < least || value > most)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("%s is out of range", name),
                errdetail("It is %lld.", (long long)value),
                errhint("Give a number from %lld to %lld.", (long long)least, (long long)most));
    return value;
}

static Speed speed_from(Datum value)
{
    return (Speed)within(DatumGetInt32(value), "a speed", SPEED_SLOW, SPEED_FAST);
}

static int64 span_from(Datum value, const char *name)
{
    return within(interval_us(DatumGetIntervalP(value), name), name, 0, MERGE_MAX_LENGTH_US);
}

static void require_pairs(int count, int other_count)
{
    if (count == 0 || count != other_count)
        ereport(ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR),
                errmsg("the two arrays must be equally long, and not empty"));
}

Datum reel_read_delay(PG_FUNCTION_ARGS)
{
    PG_RETURN_INT64(
        shared_read_delay(PG_GETARG_INT32(0), PG_GETARG_INT32(1), speed_from(PG_GETARG_DATUM(2))));
}

Datum reel_shape_of_leg(PG_FUNCTION_ARGS)
{
    Part part;
    Script script = {.parts = &part};
    Placement *placement;
    Part cut;
    int32 first_unit;

    SPI_connect();
    placement = placement_load(PG_GETARG_INT64(0));
    if (!placement_has_cut(placement, PG_GETARG_INT32(1), PG_GETARG_INT32(2)))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("a leg must lie between two keyframes of its rendition"));
    cut = placement_part(placement, PG_GETARG_INT32(1), PG_GETARG_INT32(2));
    cut.speed = speed_from(PG_GETARG_DATUM(3));
    script_append(&script, cut, 0);
    first_unit = script_step(&script, 0).unit;
    SPI_finish();

    Datum values[] = {interval_datum(script.length_us),
                      interval_datum(splice_stream_us(&part.splice, 0)), Int32GetDatum(first_unit),
                      Int32GetDatum(first_unit + (int32)script.step_count)};

    return result_row(fcinfo, values, NULL);
}

Datum reel_first_batch(PG_FUNCTION_ARGS)
{
    require_argument(fcinfo, 2, "arrivals");
    require_argument(fcinfo, 3, "deadlines");

    BatchTerms terms = {
        .timeout_us = PG_ARGISNULL(0) ? BATCH_NEVER : span_from(PG_GETARG_DATUM(0), "timeout"),
        .size = PG_ARGISNULL(1) ? 0 : count_argument(fcinfo, 1, "size", PG_INT32_MAX)};
    int count, deadline_count;
    const int64 *arrivals = int64_elements(PG_GETARG_ARRAYTYPE_P(2), &count);
    const int64 *deadlines = int64_elements(PG_GETARG_ARRAYTYPE_P(3), &deadline_count);

    require_pairs(count, deadline_count);

    Batch batch = batch_open(terms, arrivals[0], deadlines[0]);

    while (batch.count < count &&
           batch_join(&batch, terms, arrivals[batch.count], deadlines[batch.count]))
        continue;

    Datum values[] = {Int32GetDatum(batch.count),
                      TimestampTzGetDatum(Max(batch.starts_us, 0) - POSTGRES_EPOCH_US)};

    return result_row(fcinfo, values, NULL);
}

/* Runners are numbered from 1. Those with advice are put back first, since new ones heed them. */
static void fill_merger(Merger *merger, ArrayType *position_array, ArrayType *advice_array)
{
    int count, advice_count;
    const int64 *positions = int64_elements(position_array, &count);
    Datum *advice;
    bool *is_new;

    deconstruct_array(advice_array, INT4OID, sizeof(int32), true, TYPALIGN_INT, &advice, &is_new,
                      &advice_count);
    require_pairs(count, advice_count);
    count = Min(count, MOST_RUNNERS);
    merger->runners = palloc(count * sizeof(Runner));

    for (int i = 0; i < count; i++)
    {
        (void)within(positions[i], "a position", -MERGE_MAX_LENGTH_US, MERGE_MAX_LENGTH_US);
        if (!is_new[i])
            merger_restore(merger, (Runner){i + 1, positions[i], speed_from(advice[i])});
    }
    for (int i = 0; i < count; i++)
        if (is_new[i])
            merger_add(merger, i + 1, positions[i]);
}

static void advise(FunctionCallInfo fcinfo, int64 number, Speed speed, int64 joins)
{
    Datum values[] = {Int32GetDatum((int32)number), Int32GetDatum(speed),
                      Int32GetDatum((int32)joins)};
    bool nulls[] = {false, joins != 0, joins == 0};

    add_row(fcinfo, values, nulls);
}

Datum reel_merge_advice(PG_FUNCTION_ARGS)
{
    Merger merger = {.terms = {.policy = choice_argument(fcinfo, 0, "policy", merge_policy_names),
                               .length_us = span_from(PG_GETARG_DATUM(1), "length"),
                               .limit_us = span_from(PG_GETARG_DATUM(2), "merge_limit"),
                               .reach_us = span_from(PG_GETARG_DATUM(3), "reach")}};
    Meeting meeting;

    merger.terms.limit_us = Min(merger.terms.limit_us, merger.terms.length_us);
    fill_merger(&merger, PG_GETARG_ARRAYTYPE_P(4), PG_GETARG_ARRAYTYPE_P(5));

    InitMaterializedSRF(fcinfo, 0);
    while (merger_find_meeting(&merger, &meeting))
    {
        advise(fcinfo, meeting.behind_id, SPEED_NORMAL, meeting.ahead_id);
        merger_merge(&merger, meeting);
    }
    merger_decide(&merger);
    for (int32 i = 0; i < merger.count; i++)
        advise(fcinfo, merger.runners[i].id, merger.runners[i].speed, 0);
    PG_RETURN_VOID();
}
