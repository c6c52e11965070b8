/* reel.simulate_sharing and the catch-up window, on the caller's own numbers. */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/builtins.h"

#include "bgworker/sharing/simulation.h"
#include "extension/arguments.h"
#include "extension/results.h"

/* Keeps every time of a simulation well within 64 bits. */
#define LATEST_ARRIVAL_US (36500 * USECS_PER_DAY)

PG_FUNCTION_INFO_V1(reel_check_merge_policy);
PG_FUNCTION_INFO_V1(reel_catch_up_window);
PG_FUNCTION_INFO_V1(reel_simulate_sharing);

static int64 span_within(Datum span, const char *name, int64 least_us, int64 most_us)
{
    int64 us = interval_us(DatumGetIntervalP(span), name);

    if (us < least_us || us > most_us)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("%s is out of range", name),
                errdetail("It is %s.", DatumGetCString(DirectFunctionCall1(interval_out, span))),
                errhint("Give an interval that is %s zero and at most %lld days.",
                        least_us > 0 ? "above" : "at least", (long long)(most_us / USECS_PER_DAY)));
    return us;
}

static int64 span_argument(FunctionCallInfo fcinfo, int number, const char *name, int64 least_us)
{
    require_argument(fcinfo, number, name);
    return span_within(PG_GETARG_DATUM(number), name, least_us, MERGE_MAX_LENGTH_US);
}

static MergeTerms terms_from(FunctionCallInfo fcinfo, int length, int limit)
{
    MergeTerms terms = {.length_us = span_argument(fcinfo, length, "length", 1)};
    int64 limit_us =
        PG_ARGISNULL(limit) ? terms.length_us : span_argument(fcinfo, limit, "merge_limit", 0);

    terms.limit_us = Min(limit_us, terms.length_us);
    return terms;
}

/* A size with no delay waits for as long as it takes. */
static BatchTerms batching_from(FunctionCallInfo fcinfo, int delay, int size)
{
    BatchTerms terms = {.timeout_us = span_argument(fcinfo, delay, "batch_delay", 0)};

    if (PG_ARGISNULL(size))
        return terms;
    terms.size = count_argument(fcinfo, size, "batch_size", PG_INT32_MAX);
    if (terms.timeout_us == 0)
        terms.timeout_us = BATCH_NEVER;
    return terms;
}

static int compare_times(const void *left, const void *right)
{
    int64 one = *(const int64 *)left;
    int64 other = *(const int64 *)right;

    CHECK_FOR_INTERRUPTS();
    return (one > other) - (one < other);
}

static int64 *sorted_arrivals(ArrayType *array, int count)
{
    int64 *times_us = palloc(count * sizeof(int64));
    ArrayIterator iterator = array_create_iterator(array, 0, NULL);
    Datum arrival;
    bool is_null;

    for (int i = 0; array_iterate(iterator, &arrival, &is_null); i++)
    {
        if (is_null)
            ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                    errmsg("arrivals must not be null"),
                    errdetail("Element %d of the array is.", i + 1), errhint("Leave it out."));
        times_us[i] = span_within(arrival, "an arrival", 0, LATEST_ARRIVAL_US);
    }
    array_free_iterator(iterator);
    qsort(times_us, count, sizeof(int64), compare_times);
    return times_us;
}

static void check_for_interrupts(void)
{
    CHECK_FOR_INTERRUPTS();
}

Datum reel_check_merge_policy(PG_FUNCTION_ARGS)
{
    int policy = choice_argument(fcinfo, 0, "policy", merge_policy_names);

    PG_RETURN_TEXT_P(cstring_to_text(merge_policy_names[policy]));
}

Datum reel_catch_up_window(PG_FUNCTION_ARGS)
{
    MergeTerms terms = terms_from(fcinfo, 0, 2);

    return interval_datum(merge_window_us(&terms, span_argument(fcinfo, 1, "at", 0)));
}

Datum reel_simulate_sharing(PG_FUNCTION_ARGS)
{
    require_argument(fcinfo, 0, "arrivals");

    ArrayType *arrivals = PG_GETARG_ARRAYTYPE_P(0);
    int count = ArrayGetNItems(ARR_NDIM(arrivals), ARR_DIMS(arrivals));
    SharingSimulation simulation = {
        .batching = batching_from(fcinfo, 3, 5),
        .merger = {.terms = terms_from(fcinfo, 1, 4),
                   .runners = palloc_extended(count * sizeof(Runner), MCXT_ALLOC_HUGE)},
        .between_events = check_for_interrupts,
    };
    int64 *times_us = sorted_arrivals(arrivals, count);

    simulation.merger.terms.policy = choice_argument(fcinfo, 2, "policy", merge_policy_names);
    for (int i = 0; i < count; i++)
    {
        CHECK_FOR_INTERRUPTS();
        sharing_simulation_request(&simulation, times_us[i]);
    }
    PG_RETURN_FLOAT8(sharing_simulation_finish(&simulation));
}
