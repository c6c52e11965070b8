#include "postgres.h"

#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "extension/arguments.h"
#include "extension/planning/offers.h"
#include "storage/arithmetic.h"

static char *interval_text(int64 us)
{
    Interval span = {.time = us};

    return DatumGetCString(DirectFunctionCall1(interval_out, IntervalPGetDatum(&span)));
}

static int64 offer_span_us(const Records *records, int index, const char *field, int64 round_us)
{
    long long id = records->ids[index];
    int64 us = interval_us(DatumGetIntervalP(record_field(records, index, "offer", field)), field);

    if (us <= 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("%s of offer %lld must be above zero", field, id),
                errdetail("It is %s.", interval_text(us)),
                errhint("Give a positive interval, such as '10 min'."));
    if (ceil_div(us, round_us) > MAX_ROUNDS)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("%s of offer %lld is too long", field, id),
                errdetail("It is %lld rounds; the limit is %lld.",
                          (long long)ceil_div(us, round_us), (long long)MAX_ROUNDS),
                errhint("Shorten it, or lengthen the round."));
    return us;
}

static int64 offer_period(const Records *records, int index, int64 round_us)
{
    int64 us = offer_span_us(records, index, "period", round_us);
    int64 below = us - us % round_us;
    int64 above = saturating_add(below, round_us);

    if (below != us)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("period of offer %lld is not a multiple of the round",
                       (long long)records->ids[index]),
                errdetail("The period is %s; a round is %s.", interval_text(us),
                          interval_text(round_us)),
                below == 0 || above == INT64_MAX
                    ? errhint("The nearest period that works is %s.",
                              interval_text(below == 0 ? above : below))
                    : errhint("The nearest periods that work are %s and %s.", interval_text(below),
                              interval_text(above)));
    return us / round_us;
}

/* What a rate delivers in a span, rounded up. It stops rising at INT64_MAX. */
static int64 bytes_in(int64 rate, int64 us)
{
    int128 divisor = (int128)BITS_PER_BYTE * USECS_PER_SEC;
    int128 bytes = ((int128)rate * us + divisor - 1) / divisor;

    return (int64)Min(bytes, PG_INT64_MAX);
}

static Offer offer_from(const Records *records, int index, int64 round_us)
{
    int64 length_us = offer_span_us(records, index, "length", round_us);
    int64 rate = DatumGetInt64(record_field(records, index, "offer", "rate"));

    if (rate <= 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("rate of offer %lld must be above zero", (long long)records->ids[index]),
                errdetail("It is %lld.", (long long)rate), errhint("Give it in bits a second."));

    return (Offer){
        .length = ceil_div(length_us, round_us),
        .period = offer_period(records, index, round_us),
        .rate = rate,
        .unit_bytes = bytes_in(rate, round_us),
        .size_bytes = bytes_in(rate, length_us),
        .buffer_bytes = saturating_multiply(2, bytes_in(rate, round_us)),
        .send_rate = rate,
    };
}

Offer *offers_from(const Records *records, int64 round_us)
{
    Offer *offers = palloc(records->count * sizeof(Offer));

    for (int i = 0; i < records->count; i++)
    {
        CHECK_FOR_INTERRUPTS();
        offers[i] = offer_from(records, i, round_us);
    }
    return offers;
}

int64 round_argument(FunctionCallInfo fcinfo, int number)
{
    require_argument(fcinfo, number, "round");

    int64 us = interval_us(PG_GETARG_INTERVAL_P(number), "round");

    if (us <= 0 || us > USECS_PER_DAY)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("round must be above zero and at most one day"),
                errdetail("It is %s.", interval_text(us)), errhint("The server's round is '1 s'."));
    return us;
}
