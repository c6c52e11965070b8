#include "postgres.h"

#include "executor/executor.h"
#include "utils/array.h"
#include "utils/builtins.h"

#include "bgworker/conductor/booking.h"
#include "bgworker/link.h"
#include "bgworker/query.h"
#include "bgworker/recording/terms.h"

typedef struct Row
{
    SPITupleTable *rows;
    uint64 number;
} Row;

/* NULL gives zero, as it does in the fields of a part. */
static Datum column(Row row, const char *name)
{
    return row_datum(row.rows, row.number, SPI_fnumber(row.rows->tupdesc, name));
}

static Datum field(Datum record, const char *name)
{
    bool is_null;
    Datum value = GetAttributeByName(DatumGetHeapTupleHeader(record), name, &is_null);

    return is_null ? (Datum)0 : value;
}

static void copy_text(Row row, const char *name, char *buffer, Size size)
{
    if (column(row, name) != (Datum)0)
        text_to_cstring_buffer(DatumGetTextPP(column(row, name)), buffer, size);
}

static void append_parts(Row row, StringInfo message)
{
    ArrayType *array = DatumGetArrayTypeP(column(row, "parts"));
    Datum *records;
    int count;

    deconstruct_array(array, ARR_ELEMTYPE(array), -1, false, TYPALIGN_DOUBLE, &records, NULL,
                      &count);
    for (int i = 0; i < count; i++)
    {
        BookedPart part = {
            .placement = DatumGetInt64(field(records[i], "placement")),
            .first_keyframe = DatumGetInt32(field(records[i], "first_keyframe")),
            .end_keyframe = DatumGetInt32(field(records[i], "end_keyframe")),
            .shared_read = DatumGetInt64(field(records[i], "shared_read")),
            .retiming = DatumGetInt32(field(records[i], "retiming")),
            .clip = DatumGetInt64(field(records[i], "clip")),
            .length_us = DatumGetInt64(field(records[i], "length_us")),
            .item = DatumGetInt64(field(records[i], "item")),
            .item_start_us = DatumGetInt64(field(records[i], "item_start_us")),
            .item_end_us = DatumGetInt64(field(records[i], "item_end_us")),
            .looped = DatumGetBool(field(records[i], "looped")),
        };

        appendBinaryStringInfo(message, (char *)&part, sizeof(part));
    }
    ((Booking *)message->data)->part_count = count;
}

/* Gives the number of bytes. */
static int32 append_bytes(Row row, const char *name, StringInfo message)
{
    bytea *bytes = column(row, name) == (Datum)0 ? NULL : DatumGetByteaPP(column(row, name));
    int32 size = bytes == NULL ? 0 : (int32)VARSIZE_ANY_EXHDR(bytes);

    if (size > 0)
        appendBinaryStringInfo(message, VARDATA_ANY(bytes), size);
    return size;
}

bool booking_pack(SPITupleTable *rows, uint64 number, StringInfo message)
{
    Row row = {rows, number};
    Booking booking = {
        .id = DatumGetInt64(column(row, "booking")),
        .kind = (BookingKind)DatumGetInt32(column(row, "kind")),
        .subject = DatumGetInt64(column(row, "subject")),
        .first_round = DatumGetInt64(column(row, "first_round")),
        .memory = DatumGetInt64(column(row, "memory")),
        .peak_rate = DatumGetInt64(column(row, "peak_rate")),
        .rounds = DatumGetInt64(column(row, "rounds")),
        .cycle = DatumGetInt64(column(row, "cycle")),
        .starts_us = DatumGetInt64(column(row, "starts_us")),
        .join_by_us = DatumGetInt64(column(row, "join_by_us")),
        .is_asap = DatumGetBool(column(row, "is_asap")),
        .was_playing = DatumGetBool(column(row, "was_playing")),
        .late_units = DatumGetInt64(column(row, "late_units")),
        .paused = DatumGetBool(column(row, "paused")),
        .seek_us = DatumGetInt64(column(row, "seek_us")),
        .seek_count = DatumGetInt64(column(row, "seek_count")),
        .resume_us = DatumGetInt64(column(row, "resume_us")),
        .shares = DatumGetBool(column(row, "shares")),
        .reads_from = DatumGetInt64(column(row, "reads_from")),
        .first_unit = DatumGetInt32(column(row, "first_unit")),
        .end_unit = DatumGetInt32(column(row, "end_unit")),
        .kept_rounds = DatumGetInt32(column(row, "kept_rounds")),
        .whole_until = DatumGetInt64(column(row, "whole_until")),
        .period = DatumGetInt64(column(row, "period")),
        .runs = DatumGetInt64(column(row, "runs")),
        .window_rounds = DatumGetInt32(column(row, "window_rounds")),
        .hls = DatumGetBool(column(row, "hls")),
        .reads = DatumGetInt32(column(row, "reads")),
        .longest_segment_us = DatumGetInt64(column(row, "longest_segment_us")),
    };
    int32 index_size, blank_size;

    if (booking.subject == 0)
        return false;
    copy_text(row, "token", booking.token, sizeof(booking.token));
    copy_text(row, "destination", booking.destination, sizeof(booking.destination));
    appendBinaryStringInfo(message, (char *)&booking, sizeof(booking));
    append_parts(row, message);
    if (booking.kind == BOOKING_RECORDING)
        recording_terms_pack(booking.subject, message);

    index_size = append_bytes(row, "blank_index", message);
    blank_size = append_bytes(row, "blank", message);
    ((Booking *)message->data)->blank_index_size = index_size;
    ((Booking *)message->data)->blank_size = blank_size;
    return true;
}
