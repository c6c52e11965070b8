/* The server's clock, for SQL. While it agrees with the system's, these are PostgreSQL's own. */
#include "postgres.h"

#include "access/xact.h"
#include "utils/timestamp.h"

#include "bgworker/query.h"
#include "extension/results.h"
#include "storage/clock.h"

#define TOLERANCE_US 10000

PG_FUNCTION_INFO_V1(reel_clock);
PG_FUNCTION_INFO_V1(reel_clock_error);
PG_FUNCTION_INFO_V1(reel_now);

static bool clocks_agree(void)
{
    return llabs(wall_clock_error_us()) < TOLERANCE_US;
}

/* A step may have come since the transaction began. Then its first look at the clock stands in. */
static TimestampTz transaction_start(void)
{
    static TimestampTz by_system, by_server;

    if (by_system != GetCurrentTransactionStartTimestamp())
    {
        by_system = GetCurrentTransactionStartTimestamp();
        by_server = clocks_agree() ? by_system : wall_clock_us() - POSTGRES_EPOCH_US;
    }
    return by_server;
}

Datum reel_now(PG_FUNCTION_ARGS)
{
    PG_RETURN_TIMESTAMPTZ(transaction_start());
}

Datum reel_clock(PG_FUNCTION_ARGS)
{
    TimestampTz start = transaction_start();
    TimestampTz now = clocks_agree() ? GetCurrentTimestamp() : wall_clock_us() - POSTGRES_EPOCH_US;

    PG_RETURN_TIMESTAMPTZ(Max(start, now));
}

Datum reel_clock_error(PG_FUNCTION_ARGS)
{
    return interval_datum(clocks_agree() ? 0 : wall_clock_error_us());
}
