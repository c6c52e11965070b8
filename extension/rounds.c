/* Arithmetic on rounds, for SQL. */
#include "postgres.h"

#include "common/int.h"

#include "bgworker/query.h"
#include "extension/results.h"
#include "storage/arithmetic.h"
#include "storage/disk/model.h"

/* Far past any timestamp's round, and small enough to add and subtract. */
#define LARGEST_ROUND (INT64_C(1) << 60)

PG_FUNCTION_INFO_V1(reel_round_at);
PG_FUNCTION_INFO_V1(reel_round_start);
PG_FUNCTION_INFO_V1(reel_round_length);
PG_FUNCTION_INFO_V1(reel_rounds_in);
PG_FUNCTION_INFO_V1(reel_runs_before);
PG_FUNCTION_INFO_V1(reel_start_from);

Datum reel_round_at(PG_FUNCTION_ARGS)
{
    TimestampTz instant = PG_GETARG_TIMESTAMPTZ(0);

    if (TIMESTAMP_NOT_FINITE(instant))
        ereport(ERROR, errcode(ERRCODE_DATETIME_VALUE_OUT_OF_RANGE),
                errmsg("an infinite time lies in no round"));
    PG_RETURN_INT64((instant - floor_mod(instant, ROUND_US)) / ROUND_US +
                    POSTGRES_EPOCH_US / ROUND_US);
}

Datum reel_round_start(PG_FUNCTION_ARGS)
{
    TimestampTz instant;

    if (pg_mul_s64_overflow(PG_GETARG_INT64(0), ROUND_US, &instant) ||
        pg_sub_s64_overflow(instant, POSTGRES_EPOCH_US, &instant) || !IS_VALID_TIMESTAMP(instant))
        ereport(ERROR, errcode(ERRCODE_DATETIME_VALUE_OUT_OF_RANGE),
                errmsg("round %lld is out of range", (long long)PG_GETARG_INT64(0)));
    PG_RETURN_TIMESTAMPTZ(instant);
}

Datum reel_round_length(PG_FUNCTION_ARGS)
{
    return interval_datum(ROUND_US);
}

/* Months and days count as they do when intervals are compared. */
Datum reel_rounds_in(PG_FUNCTION_ARGS)
{
    const Interval *span = PG_GETARG_INTERVAL_P(0);
    int64 days = (int64)span->month * DAYS_PER_MONTH + span->day;

    PG_RETURN_INT64(days * (USECS_PER_DAY / ROUND_US) + span->time / ROUND_US +
                    (span->time % ROUND_US > 0));
}

/* The arguments are a round, a period and another round. */
static void check_runs(FunctionCallInfo fcinfo)
{
    bool valid = PG_GETARG_INT64(1) > 0;

    for (int i = 0; i < 3; i++)
        valid &= PG_GETARG_INT64(i) > -LARGEST_ROUND && PG_GETARG_INT64(i) < LARGEST_ROUND;
    if (!valid)
        ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
                errmsg("a round or a period is out of range"));
}

Datum reel_runs_before(PG_FUNCTION_ARGS)
{
    check_runs(fcinfo);
    PG_RETURN_INT64(ceil_div(Max(PG_GETARG_INT64(2) - PG_GETARG_INT64(0), 0), PG_GETARG_INT64(1)));
}

Datum reel_start_from(PG_FUNCTION_ARGS)
{
    check_runs(fcinfo);
    PG_RETURN_INT64(PG_GETARG_INT64(2) +
                    floor_mod(PG_GETARG_INT64(0) - PG_GETARG_INT64(2), PG_GETARG_INT64(1)));
}
