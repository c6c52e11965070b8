/* From times in a rendition to its keyframes. */
#include "postgres.h"

#include "executor/executor.h"

#include "extension/arguments.h"
#include "extension/results.h"
#include "storage/media/splice.h"

/* Times on the 90 kHz clock are rounded, so one that is typed may fall just short of its frame. */
#define ROUNDING_US 1000

PG_FUNCTION_INFO_V1(reel_snap);
PG_FUNCTION_INFO_V1(reel_retiming_end);
PG_FUNCTION_INFO_V1(reel_keyframe_shown);

static int64 shown_us(const MediaIndex *index, int32 keyframe)
{
    return media_index_splice_point(index, keyframe).shown_us -
           media_index_splice_point(index, 0).shown_us;
}

/* The last from low to high that is shown by a time, or else low. */
static int32 keyframe_by(const MediaIndex *index, int64 time_us, int32 low, int32 high)
{
    while (low < high)
    {
        int32 middle = high - (high - low) / 2;

        if (shown_us(index, middle) - ROUNDING_US <= time_us)
            low = middle;
        else
            high = middle - 1;
    }
    return low;
}

static int32 keyframe_nearest(const MediaIndex *index, int64 time_us, int32 low, int32 high)
{
    int32 before = keyframe_by(index, time_us, low, high);

    if (before < high && shown_us(index, before + 1) - time_us <= time_us - shown_us(index, before))
        return before + 1;
    return before;
}

static void snap_span(FunctionCallInfo fcinfo, const MediaIndex *index, HeapTupleHeader span,
                      bool start_at_nearest)
{
    int32 count = index->keyframe_count;
    bool to_end;
    Datum stop = GetAttributeByName(span, "stop", &to_end);
    int64 start_us = interval_us(DatumGetIntervalP(required_field(span, "span", "start")), "start");
    int32 first =
        (start_at_nearest ? keyframe_nearest : keyframe_by)(index, start_us, 0, count - 1);
    int32 end = to_end ? count
                       : keyframe_nearest(index, interval_us(DatumGetIntervalP(stop), "stop"),
                                          first + 1, count);
    Datum values[] = {
        required_field(span, "span", "number"),
        Int32GetDatum(first),
        Int32GetDatum(end),
        interval_datum(shown_us(index, first)),
        interval_datum(shown_us(index, end)),
        BoolGetDatum(end == count),
    };

    add_row(fcinfo, values, NULL);
}

Datum reel_snap(PG_FUNCTION_ARGS)
{
    MediaIndex index = index_from(PG_GETARG_BYTEA_PP(0));
    int count;
    HeapTupleHeader *spans = composite_elements(PG_GETARG_ARRAYTYPE_P(1), &count);

    InitMaterializedSRF(fcinfo, 0);
    for (int i = 0; i < count; i++)
        snap_span(fcinfo, &index, spans[i], PG_GETARG_BOOL(2));
    PG_RETURN_VOID();
}

Datum reel_retiming_end(PG_FUNCTION_ARGS)
{
    require_argument(fcinfo, 0, "index");

    MediaIndex index = index_from(PG_GETARG_BYTEA_PP(0));
    int32 last = last_point_for_retiming(&index);
    int64 limit_us =
        PG_ARGISNULL(1) ? PG_INT64_MAX : interval_us(PG_GETARG_INTERVAL_P(1), "merge_limit");
    int32 end = keyframe_by(&index, limit_us, 0, last);

    PG_RETURN_INT32(end + (end < last && shown_us(&index, end) + ROUNDING_US < limit_us));
}

Datum reel_keyframe_shown(PG_FUNCTION_ARGS)
{
    MediaIndex index = index_from(PG_GETARG_BYTEA_PP(0));

    return interval_datum(shown_us(&index, Min(Max(PG_GETARG_INT32(1), 0), index.keyframe_count)));
}
