#include "postgres.h"

#include "executor/executor.h"
#include "lib/stringinfo.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "extension/arguments.h"
#include "extension/planning/planning_input.h"
#include "storage/arithmetic.h"
#include "extension/scheduling/packing.h"

/* Keeps the planners' arrays, a few hundred bytes for each record, within bounds. */
#define MAX_RECORDS 1000000

static int compare_ids(const void *left, const void *right)
{
    return COMPARE(*(const int64 *)left, *(const int64 *)right);
}

static void require_distinct_ids(const Records *records, const char *kind)
{
    int64 *sorted = palloc(records->count * sizeof(int64));

    memcpy(sorted, records->ids, records->count * sizeof(int64));
    qsort(sorted, records->count, sizeof(int64), compare_ids);
    for (int i = 1; i < records->count; i++)
        if (sorted[i] == sorted[i - 1])
            ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                    errmsg("duplicate %s id %lld", kind, (long long)sorted[i]),
                    errdetail("The result names each %s by its id.", kind),
                    errhint("Give every %s an id of its own.", kind));
    pfree(sorted);
}

Records records_from(ArrayType *array, const char *kind)
{
    Records records = {.count = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array))};

    if (records.count > MAX_RECORDS)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED), errmsg("too many %ss", kind),
                errdetail("There are %d; the limit is %d.", records.count, MAX_RECORDS),
                errhint("Plan them in several calls."));
    records.values = palloc(records.count * sizeof(HeapTupleHeader));
    records.ids = palloc(records.count * sizeof(int64));

    ArrayIterator iterator = array_create_iterator(array, 0, NULL);
    Datum value;
    bool is_null;

    for (int i = 0; array_iterate(iterator, &value, &is_null); i++)
    {
        CHECK_FOR_INTERRUPTS();
        if (!is_null)
        {
            records.values[i] = DatumGetHeapTupleHeader(value);
            records.ids[i] = DatumGetInt64(GetAttributeByName(records.values[i], "id", &is_null));
        }
        if (is_null)
            ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                    errmsg("%ss and their ids must not be null", kind),
                    errdetail("Element %d of the array has no id.", i + 1),
                    errhint("Give it an id, or leave it out."));
    }
    array_free_iterator(iterator);
    require_distinct_ids(&records, kind);
    return records;
}

Datum record_field(const Records *records, int index, const char *kind, const char *field)
{
    bool is_null;
    Datum datum = GetAttributeByName(records->values[index], field, &is_null);

    if (is_null)
        ereport(
            ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
            errmsg("%s of %s %lld must not be null", field, kind, (long long)records->ids[index]),
            errdetail("No field of reel.%s has a default.", kind),
            errhint("Give a value for every field."));
    return datum;
}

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

int32 count_argument(FunctionCallInfo fcinfo, int number, const char *name, int32 most)
{
    require_argument(fcinfo, number, name);

    int32 count = PG_GETARG_INT32(number);

    if (count < 1 || count > most)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("%s is out of range", name),
                errdetail("It is %d.", count), errhint("Give a number from 1 to %d.", most));
    return count;
}

int64 limit_argument(FunctionCallInfo fcinfo, int number, const char *name)
{
    int64 limit = PG_ARGISNULL(number) ? UNLIMITED : PG_GETARG_INT64(number);

    if (limit < 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("%s must not be negative", name), errdetail("It is %lld.", (long long)limit),
                errhint("Give NULL for no limit."));
    return limit;
}

int choice_of(const char *given, const char *name, const char *const *choices)
{
    StringInfoData known;

    initStringInfo(&known);
    for (int i = 0; choices[i] != NULL; i++)
    {
        if (strcmp(given, choices[i]) == 0)
            return i;
        appendStringInfo(&known, "%s'%s'", i > 0 ? ", " : "", choices[i]);
    }
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("unknown %s \"%s\"", name, given), errdetail("The choices are %s.", known.data),
            errhint("Give one of them, in lower case."));
}

int choice_argument(FunctionCallInfo fcinfo, int number, const char *name,
                    const char *const *choices)
{
    require_argument(fcinfo, number, name);
    return choice_of(text_to_cstring(PG_GETARG_TEXT_PP(number)), name, choices);
}
