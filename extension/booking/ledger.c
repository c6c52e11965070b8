/* The functions of sql/40_ledger.sql and sql/42_room.sql. */
#include "postgres.h"

#include "utils/rangetypes.h"

#include "bgworker/settings.h"
#include "extension/arguments.h"
#include "extension/booking/demands.h"
#include "extension/booking/tallies.h"
#include "extension/results.h"
#include "extension/server.h"
#include "extension/workspace.h"
#include "storage/arithmetic.h"
#include "storage/disk/pool.h"

/* Rounds times resources that one look at the ledger may span; each takes 8 bytes, twice. */
#define MOST_CELLS (INT64_C(32) * 1024 * 1024)

PG_FUNCTION_INFO_V1(reel_server_capacity);
PG_FUNCTION_INFO_V1(reel_first_fit);
PG_FUNCTION_INFO_V1(reel_peak_load);
PG_FUNCTION_INFO_V1(reel_peak_total_load);
PG_FUNCTION_INFO_V1(reel_last_overload);

Datum reel_server_capacity(PG_FUNCTION_ARGS)
{
    Datum values[] = {Int64GetDatum(buffer_pool_bytes() / PAGE_BYTES * PAGE_BYTES),
                      Int64GetDatum((int64)settings.network_rate)};
    bool nulls[lengthof(values)] = {false};

    require_preload();
    return result_row(fcinfo, values, nulls);
}

static void check_span(int64 since, int64 until, int resource_count)
{
    if (since < 0 || since > TIMELINE_LARGEST || until <= since ||
        until - since > MOST_CELLS / Max(resource_count, 1))
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("the ledger cannot be summed from round %lld to round %lld",
                       (long long)since, (long long)until),
                errdetail("The rounds times the resources must lie between 1 and %lld.",
                          (long long)MOST_CELLS));
}

static Resource *resources_used(Demands wanted, ArrayType *ids, ArrayType *capacities, int *count)
{
    int all_count;
    Resource *resources = resources_from(ids, capacities, &all_count);

    *count = 0;
    for (int i = 0; i < all_count; i++)
        if (demands_use(wanted, resources[i].id))
            resources[(*count)++] = resources[i];
    return resources;
}

/* The demands begin in round `since`, and may be delayed into any round of the wanted turn. */
static Delays delays_from(FunctionCallInfo fcinfo, int64 since)
{
    int64 stride = Max(PG_GETARG_INT32(5), 1);
    int64 cycle = stride * Max(PG_GETARG_INT32(6), 1);

    return (Delays){.longest = Max(Min(PG_GETARG_INT64(4), TIMELINE_LARGEST), 0),
                    .cycle = cycle,
                    .phase = floor_mod(since - stride * PG_GETARG_INT32(7), cycle),
                    .open = stride};
}

Datum reel_first_fit(PG_FUNCTION_ARGS)
{
    Demands wanted = demands_from(PG_GETARG_ARRAYTYPE_P(0));
    int resource_count;
    Resource *resources =
        resources_used(wanted, PG_GETARG_ARRAYTYPE_P(2), PG_GETARG_ARRAYTYPE_P(3), &resource_count);
    int64 since = TIMELINE_LARGEST;
    int64 until = 0;
    Fit fit;

    if (resource_count == 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("the wanted demands use none of the resources"));
    for (int i = 0; i < wanted.count; i++)
    {
        since = Min(since, wanted.items[i].first_round);
        until = Max(until, demand_end(&wanted.items[i]));
    }
    check_span(since, until, resource_count);

    fit = timeline_first_fit(&backend_workspace, wanted, booked_from(PG_GETARG_HEAPTUPLEHEADER(1)),
                             resources, resource_count, delays_from(fcinfo, since));
    return result_row(fcinfo,
                      (Datum[]){Int64GetDatum(fit.delay), Int32GetDatum(fit.resource),
                                Int64GetDatum(fit.missing)},
                      (bool[]){fit.delay == NO_DELAY_FITS, fit.missing == 0, fit.missing == 0});
}

static Datum peak_load(FunctionCallInfo fcinfo, Booked booked, const int32 *resources,
                       int resource_count)
{
    int64 since = PG_GETARG_INT64(2);
    int64 until = PG_GETARG_INT64(3);
    int64 peak = 0;
    int64 *load;

    check_span(since, until, 1);
    load = palloc0((until - since) * sizeof(int64));
    for (int i = 0; i < resource_count; i++)
        timeline_add_booked(&backend_workspace, booked, resources[i], since, until - since, load);
    for (int64 i = 0; i < until - since; i++)
        peak = Max(peak, load[i]);
    PG_RETURN_INT64(peak);
}

Datum reel_peak_load(PG_FUNCTION_ARGS)
{
    return peak_load(fcinfo, booked_from(PG_GETARG_HEAPTUPLEHEADER(0)),
                     (int32[]){PG_GETARG_INT32(1)}, 1);
}

Datum reel_peak_total_load(PG_FUNCTION_ARGS)
{
    Demands demands = demands_from(PG_GETARG_ARRAYTYPE_P(0));
    int count;
    const int32 *resources = int32_elements(PG_GETARG_ARRAYTYPE_P(1), &count);

    return peak_load(fcinfo, (Booked){.demands = demands}, resources,
                     demands.count > 0 ? count : 0);
}

Datum reel_last_overload(PG_FUNCTION_ARGS)
{
    Demands wanted = demands_from(PG_GETARG_ARRAYTYPE_P(0));
    int resource_count;
    Resource *resources =
        resources_used(wanted, PG_GETARG_ARRAYTYPE_P(2), PG_GETARG_ARRAYTYPE_P(3), &resource_count);
    RangeType *rounds = PG_GETARG_RANGE_P(4);
    RangeBound since, until;
    Overload overload;
    bool empty;

    range_deserialize(range_get_typcache(fcinfo, RangeTypeGetOid(rounds)), rounds, &since, &until,
                      &empty);
    if (empty || since.infinite || until.infinite || DatumGetInt64(since.val) < 0 ||
        DatumGetInt64(until.val) > TIMELINE_LARGEST)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("the rounds must be a bounded range that is not empty"));

    overload = timeline_last_overload(
        &backend_workspace, wanted, booked_from(PG_GETARG_HEAPTUPLEHEADER(1)), resources,
        resource_count, DatumGetInt64(since.val), DatumGetInt64(until.val));
    empty = overload.missing == 0;
    return result_row(fcinfo,
                      (Datum[]){Int64GetDatum(overload.round), Int32GetDatum(overload.resource),
                                Int64GetDatum(overload.missing)},
                      (bool[]){empty, empty, empty});
}
