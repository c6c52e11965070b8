/* The functions of sql/49_policies.sql: partitions that hold real reservations. */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "extension/arguments.h"
#include "extension/planning/admission_input.h"
#include "extension/results.h"
#include "extension/scheduling/timeline.h"
#include "extension/workspace.h"

/* The whole time of 274 disks. No array of stays is long enough for their sum to overflow. */
#define MOST_DISK_TIME (INT64_C(1) << 38)

PG_FUNCTION_INFO_V1(reel_fit_partitions);
PG_FUNCTION_INFO_V1(reel_fill_partitions);

static int64 bounded(Datum value, int64 least, int64 most)
{
    return Max(Min(DatumGetInt64(value), most), least);
}

static Stay stay_from(HeapTupleHeader value)
{
    int64 disk_time = bounded(required_field(value, "stay", "disk_time"), 0, MOST_DISK_TIME);
    int depth;
    const double *shares = weights_from(required_field(value, "stay", "shares"), 1, &depth);
    Stay stay = {
        .since = bounded(required_field(value, "stay", "since"), 0, TIMELINE_LARGEST),
        .holding = {span_us_from(required_field(value, "stay", "length"), "length"), Max(depth, 1),
                    palloc(Max(depth, 1) * sizeof(int64))},
    };

    stay.until = bounded(required_field(value, "stay", "until"), stay.since, TIMELINE_LARGEST);
    stay.holding.amounts[0] = disk_time;
    for (int i = 1; i < depth; i++)
    {
        stay.holding.amounts[i] =
            Min(llround(shares[i] * (double)disk_time), stay.holding.amounts[0]);
        stay.holding.amounts[0] -= stay.holding.amounts[i];
    }
    return stay;
}

static Stay *stays_argument(FunctionCallInfo fcinfo, int number, int *count)
{
    HeapTupleHeader *values = composite_elements(PG_GETARG_ARRAYTYPE_P(number), count);
    Stay *stays = palloc(*count * sizeof(Stay));

    for (int i = 0; i < *count; i++)
    {
        CHECK_FOR_INTERRUPTS();
        stays[i] = stay_from(values[i]);
    }
    return stays;
}

static Datum shares_datum(const Occupancy *occupancy, int64 length_us, int64 disk_time)
{
    int64 amounts[MOST_PARTITIONS];
    double shares[MOST_PARTITIONS];
    Holding holding = occupancy_share_out(occupancy, length_us, disk_time, amounts);

    for (int i = 0; i < holding.depth; i++)
        shares[i] = (double)amounts[i] / (double)disk_time;
    return weights_datum(shares, holding.depth);
}

/* reel.fit_partitions(partitioning, capacity, stays, length, disk_time, since, rounds) */
Datum reel_fit_partitions(PG_FUNCTION_ARGS)
{
    Partitions partitions = partitions_argument(fcinfo, 0);
    Occupancy occupancy = occupancy_of(&partitions, amount_argument(fcinfo, 1, "capacity"));
    int count;
    Stay *stays = stays_argument(fcinfo, 2, &count);
    int64 length_us = span_us_from(PG_GETARG_DATUM(3), "length");
    int64 disk_time = bounded(PG_GETARG_DATUM(4), 1, MOST_DISK_TIME);
    int64 start = occupancy_first_start(&backend_workspace, &occupancy, stays, count, length_us,
                                        disk_time, bounded(PG_GETARG_DATUM(5), 0, TIMELINE_LARGEST),
                                        bounded(PG_GETARG_DATUM(6), 1, TIMELINE_LARGEST));

    return result_row(
        fcinfo,
        (Datum[]){Int64GetDatum(start), Int32GetDatum(partition_of(&partitions, length_us)),
                  Int64GetDatum(occupancy_shortfall(&occupancy, length_us, disk_time)),
                  shares_datum(&occupancy, length_us, disk_time)},
        (bool[]){start == NEVER, false, false, false});
}

/* reel.fill_partitions(partitioning, capacity, stays) */
Datum reel_fill_partitions(PG_FUNCTION_ARGS)
{
    Partitions partitions = partitions_argument(fcinfo, 0);
    Occupancy occupancy = occupancy_of(&partitions, amount_argument(fcinfo, 1, "capacity"));
    int count;
    Stay *stays = stays_argument(fcinfo, 2, &count);

    for (int i = 0; i < count; i++)
        occupancy_take(&occupancy, &stays[i].holding);

    InitMaterializedSRF(fcinfo, 0);
    for (int i = 0; i < partitions.count; i++)
    {
        bool is_last = i + 1 == partitions.count;

        add_row(fcinfo,
                (Datum[]){Int32GetDatum(i), interval_datum(partitions.shortest_us << i),
                          interval_datum(is_last ? 0 : partitions.shortest_us << (i + 1)),
                          Int64GetDatum(occupancy.sizes[i]), Int64GetDatum(occupancy.used[i])},
                (bool[]){false, i == 0, is_last, false, false});
    }
    return (Datum)0;
}
