#include "postgres.h"

#include <unistd.h>

#include "bgworker/conductor/standby.h"
#include "bgworker/query.h"
#include "bgworker/shared.h"

ArrayType *standby_volumes(void)
{
    return DatumGetArrayTypeP(
        row_datum(query_with("SELECT ARRAY(SELECT volume FROM reel.mirrors)", NULL, 0), 0, 1));
}

static Anchor fetch_anchor(int64 channel)
{
    SPITupleTable *rows = query("SELECT time_us, late_us, segment, continuity, discontinuity "
                                "FROM reel.anchors WHERE channel = $1",
                                int8_parameter(channel));
    bytea *continuity = DatumGetByteaPP(row_datum(rows, 0, 4));
    Anchor anchor = {.time_us = row_int64(rows, 0, 1),
                     .late_us = row_int64(rows, 0, 2),
                     .segment = row_int64(rows, 0, 3),
                     .discontinuity = row_int64(rows, 0, 5)};

    memcpy(&anchor.joint, VARDATA_ANY(continuity),
           Min(sizeof(Joint), VARSIZE_ANY_EXHDR(continuity)));
    return anchor;
}

static SPITupleTable *find_lacking(const BookedPart *parts, int32 count)
{
    Datum *ids = palloc(count * sizeof(Datum));

    for (int32 i = 0; i < count; i++)
        ids[i] = Int64GetDatum(parts[i].placement);
    return query("SELECT * FROM reel.lacking_among($1)",
                 {INT8ARRAYOID, array_datum(INT8OID, ids, count), false});
}

bool standby_adapt(Booking *booking)
{
    BookedPart *parts = unconstify(BookedPart *, booked_parts(booking));
    SPITupleTable *lacking = find_lacking(parts, booking->part_count);

    for (uint64 row = 0; row < lacking->numvals; row++)
        parts[row_int64(lacking, row, 1) - 1].placement = 0;
    booking->destination[0] = '\0';
    booking->follows = booking->kind == BOOKING_CHANNEL;
    if (booking->follows)
        booking->anchor = fetch_anchor(booking->subject);
    return lacking->numvals == 0;
}

void standby_doubt(int64 placement)
{
    SPITupleTable *rows =
        query("SELECT mark FROM reel.mirror_marks WHERE placement = $1", int8_parameter(placement));

    for (uint64 row = 0; row < rows->numvals; row++)
        if (unlink(row_text(rows, row, 1)) == 0)
            shared_count_commit();
}
