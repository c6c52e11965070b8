/* The SQL functions that plan periodic programs from the caller's own numbers. */
#include "postgres.h"

#include "funcapi.h"

#include "extension/arguments.h"
#include "extension/planning_input.h"
#include "extension/planning_workspace.h"
#include "extension/scheduling/packing.h"

PG_FUNCTION_INFO_V1(reel_pack_clips);

static DiskModel model_argument(FunctionCallInfo fcinfo, int number, int64 round_us)
{
    require_argument(fcinfo, number, "model");
    return disk_model_from(PG_GETARG_HEAPTUPLEHEADER(number), round_us);
}

static Records offers_argument(FunctionCallInfo fcinfo)
{
    require_argument(fcinfo, 0, "offers");
    return records_from(PG_GETARG_ARRAYTYPE_P(0), "offer");
}

/* reel.pack_clips(offers, disks, model, capacity, round) */
Datum reel_pack_clips(PG_FUNCTION_ARGS)
{
    ReturnSetInfo *result = (ReturnSetInfo *)fcinfo->resultinfo;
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
        bool nulls[lengthof(values)] = {false};

        if (disks[i] != NO_BIN)
            tuplestore_putvalues(result->setResult, result->setDesc, values, nulls);
    }
    return (Datum)0;
}
