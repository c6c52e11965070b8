#include "storage/media/convert/index_writer.h"

#include <stdlib.h>
#include <string.h>

#include <libavutil/bprint.h>
#include <libavutil/macros.h>

#include "storage/media/convert/output.h"
#include "storage/media/convert/report.h"
#include "storage/media/converter.h"
#include "storage/media/index_format.h"

/* Under two seconds, so that a keyframe which comes a frame early still begins a segment. */
#define LEAST_SEGMENT_US 1800000

/* A shorter remainder joins the segment before it. */
#define LEAST_LAST_SEGMENT_US 1000000

struct IndexWriter
{
    int sound_track_count;
    size_t point_bytes;
    AVBPrint ticks; /* these two are already as they will be stored */
    AVBPrint points;
};

static void append(AVBPrint *buffer, const void *bytes, size_t size)
{
    av_bprint_append_data(buffer, bytes, size);
    if (!av_bprint_is_complete(buffer))
        fail_on_system("the converter ran out of memory");
}

static void append_number(AVBPrint *buffer, int64_t number)
{
    Little32 stored;

    STORE_LITTLE(stored, number);
    append(buffer, stored, sizeof(stored));
}

static int64_t packet_number(int64_t offset)
{
    if (offset / TS_PACKET_BYTES > UINT32_MAX)
        fail_on_file("the rendition would be larger than the limit of 800 GB");
    return offset / TS_PACKET_BYTES;
}

static int64_t tick_count(const IndexWriter *writer)
{
    return (int64_t)(writer->ticks.len / sizeof(Little32));
}

static int64_t point_count(const IndexWriter *writer)
{
    return (int64_t)(writer->points.len / writer->point_bytes);
}

static int64_t point_time_us(const IndexWriter *writer, int64_t number)
{
    const StoredPoint *point =
        (const StoredPoint *)(writer->points.str + number * writer->point_bytes);

    return (int64_t)LOAD_LITTLE(point->time_us);
}

IndexWriter *index_writer_create(int sound_track_count)
{
    IndexWriter *writer = allocated(malloc(sizeof(IndexWriter)));

    writer->sound_track_count = sound_track_count;
    writer->point_bytes = sizeof(StoredPoint) + SLOT_FIRST_SOUND + sound_track_count;
    av_bprint_init(&writer->ticks, 0, AV_BPRINT_SIZE_UNLIMITED);
    av_bprint_init(&writer->points, 0, AV_BPRINT_SIZE_UNLIMITED);
    return writer;
}

void index_writer_reach(IndexWriter *writer, int64_t time_us, int64_t offset)
{
    while (tick_count(writer) * INDEX_TICK_US <= time_us)
        append_number(&writer->ticks, packet_number(offset));
}

void index_writer_add_keyframe(IndexWriter *writer, const SplicePoint *point)
{
    StoredPoint stored;

    STORE_LITTLE(stored.time_us, point->time_us);
    STORE_LITTLE(stored.shown_us, point->shown_us);
    STORE_LITTLE(stored.packet, packet_number(point->offset));
    stored.flags =
        (point->has_picture ? POINT_HAS_PICTURE : 0) | (point->closed ? POINT_CLOSED : 0);
    append(&writer->points, &stored, sizeof(stored));
    append(&writer->points, point->continuity, writer->point_bytes - sizeof(stored));
}

/* Decoding starts before playing does, so the last frames of sound may lie past the length. */
static void end_at(IndexWriter *writer, const SplicePoint *end)
{
    index_writer_reach(writer, end->time_us, end->offset);
    while ((tick_count(writer) - 1) * INDEX_TICK_US >= end->time_us)
        writer->ticks.len -= sizeof(Little32);
    while (point_time_us(writer, point_count(writer) - 1) >= end->time_us)
        writer->points.len -= writer->point_bytes;
    index_writer_add_keyframe(writer, end);
}

/* Appends the number of each segment's first keyframe, and returns how many there are. */
static int64_t append_segments(const IndexWriter *writer, AVBPrint *index)
{
    int64_t length_us = point_time_us(writer, point_count(writer) - 1);
    int64_t start_us = 0;
    int64_t count = 1;

    append_number(index, 0);
    for (int64_t number = 1; number < point_count(writer); number++)
    {
        int64_t time_us = point_time_us(writer, number);

        if (time_us - start_us >= LEAST_SEGMENT_US && length_us - time_us >= LEAST_LAST_SEGMENT_US)
        {
            append_number(index, number);
            start_us = time_us;
            count++;
        }
    }
    return count;
}

void index_writer_finish(IndexWriter *writer, const IndexEnding *ending)
{
    StoredHeader header = {0};
    MediaIndex check;
    AVBPrint index;

    end_at(writer, &ending->end);
    av_bprint_init(&index, 0, AV_BPRINT_SIZE_UNLIMITED);
    append(&index, &header, sizeof(header));
    append(&index, writer->ticks.str, writer->ticks.len);
    append(&index, writer->points.str, writer->points.len);

    STORE_LITTLE(header.segment_count, append_segments(writer, &index));
    memcpy(header.magic, INDEX_MAGIC, sizeof(header.magic));
    STORE_LITTLE(header.version, INDEX_VERSION);
    STORE_LITTLE(header.sound_track_count, writer->sound_track_count);
    STORE_LITTLE(header.checksum, ending->checksum);
    STORE_LITTLE(header.picture_end_us, ending->picture_end_us);
    STORE_LITTLE(header.sound_end_us, ending->sound_end_us);
    STORE_LITTLE(header.tick_count, tick_count(writer));
    STORE_LITTLE(header.keyframe_count, point_count(writer) - 1);
    memcpy(index.str, &header, sizeof(header));

    if (!media_index_open(&check, index.str, index.len))
        fail_on_system("the converter made an index that is not consistent");
    output_write(CONVERTER_INDEX_FD, 0, index.str, index.len);
    av_bprint_finalize(&index, NULL);
}

void index_writer_free(IndexWriter *writer)
{
    av_bprint_finalize(&writer->ticks, NULL);
    av_bprint_finalize(&writer->points, NULL);
    free(writer);
}
