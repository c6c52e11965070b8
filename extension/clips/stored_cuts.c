#include "postgres.h"

#include "executor/spi.h"
#include "miscadmin.h"

#include "bgworker/progress.h"
#include "extension/arguments.h"
#include "extension/clips/reading.h"
#include "extension/clips/spool.h"
#include "extension/clips/stored_cuts.h"
#include "storage/media/splice.h"

#define CHUNK_BYTES (INT64_C(4096) * TS_PACKET_BYTES)

static Cut cut_of(const Placement *placement, HeapTupleHeader stored)
{
    Cut cut = {
        .index = &placement->index,
        .first_keyframe = DatumGetInt32(required_field(stored, "cut", "first_keyframe")),
        .end_keyframe = Min(DatumGetInt32(required_field(stored, "cut", "end_keyframe")),
                            placement->index.keyframe_count),
    };

    if (cut.first_keyframe < 0 || cut.first_keyframe >= cut.end_keyframe)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("placement %lld has no keyframes from %d to %d", (long long)placement->id,
                       cut.first_keyframe, cut.end_keyframe));
    return cut;
}

static void splice_file_from(File file, int64 offset, const Splice *splice)
{
    char *chunk = palloc(CHUNK_BYTES);

    for (int64 end = FileSize(file); offset < end; offset += CHUNK_BYTES)
    {
        int64 size = Min(end - offset, CHUNK_BYTES);

        CHECK_FOR_INTERRUPTS();
        temporary_read(file, offset, chunk, size);
        for (int64 at = 0; at < size; at += TS_PACKET_BYTES)
            splice_packet(splice, (uint8 *)chunk + at);
        temporary_write(file, offset, chunk, size);
    }
    pfree(chunk);
}

/* The stream so far. */
typedef struct Spliced
{
    File file;
    Joint joint;
    int64 length_us;
} Spliced;

static void append_cut(Spliced *stream, HeapTupleHeader stored)
{
    Placement *placement =
        placement_load(DatumGetInt64(required_field(stored, "cut", "placement")));
    Cut cut = cut_of(placement, stored);
    Splice splice = splice_after(&stream->joint, cut, stream->length_us);
    int64 start = media_index_splice_point(cut.index, cut.first_keyframe).offset;
    int64 end = media_index_splice_point(cut.index, cut.end_keyframe).offset;
    int64 offset = FileSize(stream->file);

    progress_enter_stage("reading", end - start);
    placement_read(placement, start, end, stream->file);

    /* A rendition that comes first and whole needs no rewriting, and may be very large. */
    if (offset > 0 || end - start < cut.index->size)
        splice_file_from(stream->file, offset, &splice);
    stream->length_us += cut_length_us(cut);
}

File stored_cuts_read(ArrayType *cuts)
{
    Spliced stream = {.file = OpenTemporaryFile(false)};
    int count;
    HeapTupleHeader *stored = composite_elements(cuts, &count);

    for (int i = 0; i < count; i++)
    {
        /* Each cut's placement is freed with its connection. */
        SPI_connect();
        append_cut(&stream, stored[i]);
        SPI_finish();
    }
    return stream.file;
}
