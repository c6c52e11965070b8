/* Making a rendition in the spool: of a file, other renditions, a recording, or nothing. */
#include "postgres.h"

#include "utils/builtins.h"

#include "bgworker/progress.h"
#include "extension/arguments.h"
#include "extension/clips/captures.h"
#include "extension/clips/client_files.h"
#include "extension/clips/conversion.h"
#include "extension/clips/server_files.h"
#include "extension/clips/spool.h"
#include "extension/clips/stored_cuts.h"
#include "extension/results.h"
#include "extension/server.h"
#include "storage/media/index.h"
#include "storage/script.h"

#define LARGEST_VALUE_BYTES (INT64_C(256) * 1024 * 1024)

PG_FUNCTION_INFO_V1(reel_convert_file);
PG_FUNCTION_INFO_V1(reel_convert_upload);
PG_FUNCTION_INFO_V1(reel_convert_cuts);
PG_FUNCTION_INFO_V1(reel_convert_capture);
PG_FUNCTION_INFO_V1(reel_convert_nothing);

static bytea *read_and_close(File file)
{
    int64 size = Min(FileSize(file), LARGEST_VALUE_BYTES);
    bytea *bytes = palloc(VARHDRSZ + size);

    SET_VARSIZE(bytes, VARHDRSZ + size);
    temporary_read(file, 0, VARDATA(bytes), size);
    FileClose(file);
    return bytes;
}

/* Gives the index, or NULL if the rendition would be larger than the room for it. */
static bytea *convert(Conversion *conversion, File stream, File index, int64 room)
{
    conversion->files.index_fd = temporary_descriptor(index);
    if (conversion_run_into(conversion, stream, room))
        return read_and_close(index);
    FileClose(index);
    return NULL;
}

/* A reel.converted, whose fields are NULL if there is no index. */
static Datum describe(FunctionCallInfo fcinfo, const Conversion *conversion, bytea *index_bytes)
{
    Datum values[6] = {0};
    bool nulls[lengthof(values)];
    MediaIndex index;

    memset(nulls, index_bytes == NULL, sizeof(nulls));
    if (index_bytes == NULL)
        return result_row(fcinfo, values, nulls);
    if (!media_index_open(&index, VARDATA(index_bytes), VARSIZE(index_bytes) - VARHDRSZ))
        ereport(ERROR, errcode(ERRCODE_EXTERNAL_ROUTINE_EXCEPTION),
                errmsg("the converter wrote an index that is not valid"));
    progress_enter_stage("placing", index.size);

    values[0] = interval_datum(index.length_us);
    values[1] = Int64GetDatum(index.size);
    values[2] = Int64GetDatum(rendition_peak_rate(&index));
    values[3] = makeArrayResult(conversion->facts, CurrentMemoryContext);
    values[4] = makeArrayResult(conversion->remarks, CurrentMemoryContext);
    values[5] = PointerGetDatum(index_bytes);
    return result_row(fcinfo, values, nulls);
}

/* Each function here begins with the same two arguments. */
static Conversion conversion_from(FunctionCallInfo fcinfo)
{
    return conversion_of(text_to_cstring(PG_GETARG_TEXT_PP(0)), PG_GETARG_ARRAYTYPE_P(1));
}

/* What goes to the spool is for the streamer to write. */
static Conversion spooled_conversion_from(FunctionCallInfo fcinfo)
{
    require_streamer();
    return conversion_from(fcinfo);
}

Datum reel_convert_file(PG_FUNCTION_ARGS)
{
    Conversion conversion = spooled_conversion_from(fcinfo);
    bytea *index;

    conversion.of_users_file = true;
    conversion.files.source_fd = source_file_open(conversion.subject);
    index = convert(&conversion, spool_create(), OpenTemporaryFile(false), PG_GETARG_INT64(2));
    CloseTransientFile(conversion.files.source_fd);
    return describe(fcinfo, &conversion, index);
}

Datum reel_convert_upload(PG_FUNCTION_ARGS)
{
    Conversion conversion = conversion_from(fcinfo);
    File source = upload_file();
    File stream = spool_create();
    File index_file = OpenTemporaryFile(false);
    bytea *index;

    conversion.of_users_file = true;
    conversion.files.source_fd = temporary_descriptor(source);
    index = convert(&conversion, stream, index_file, PG_GETARG_INT64(2));
    upload_close();
    return describe(fcinfo, &conversion, index);
}

Datum reel_convert_cuts(PG_FUNCTION_ARGS)
{
    Conversion conversion = spooled_conversion_from(fcinfo);
    File source = stored_cuts_read(PG_GETARG_ARRAYTYPE_P(3));
    File second = stored_cuts_read(PG_GETARG_ARRAYTYPE_P(4));
    bytea *source_index = PG_GETARG_BYTEA_PP(5);
    File stream = spool_create();
    File index_file = OpenTemporaryFile(false);
    bytea *index;

    /* The converter's second input is the sound of a dub, or the index that retiming needs. */
    if (VARSIZE_ANY_EXHDR(source_index) > 0)
        temporary_write(second, 0, VARDATA_ANY(source_index), VARSIZE_ANY_EXHDR(source_index));
    conversion.files.source_fd = temporary_descriptor(source);
    conversion.files.second_fd = temporary_descriptor(second);
    index = convert(&conversion, stream, index_file, PG_GETARG_INT64(2));
    FileClose(source);
    FileClose(second);
    return describe(fcinfo, &conversion, index);
}

Datum reel_convert_capture(PG_FUNCTION_ARGS)
{
    Conversion conversion = spooled_conversion_from(fcinfo);
    File source, stream, index_file;
    bytea *index;

    conversion.of_users_file = true;
    source = capture_read(PG_GETARG_INT64(3), PG_GETARG_INT64(4), &conversion);
    if (FileSize(source) == 0)
    {
        FileClose(source);
        PG_RETURN_NULL();
    }
    stream = spool_create();
    index_file = OpenTemporaryFile(false);
    conversion.files.source_fd = temporary_descriptor(source);
    index = convert(&conversion, stream, index_file, PG_GETARG_INT64(2));
    FileClose(source);
    return describe(fcinfo, &conversion, index);
}

Datum reel_convert_nothing(PG_FUNCTION_ARGS)
{
    Conversion conversion = conversion_from(fcinfo);
    File stream = OpenTemporaryFile(false);
    bytea *index = convert(&conversion, stream, OpenTemporaryFile(false), LARGEST_VALUE_BYTES);
    Datum values[] = {PointerGetDatum(read_and_close(stream)), PointerGetDatum(index)};
    bool nulls[] = {index == NULL, index == NULL};

    return result_row(fcinfo, values, nulls);
}
