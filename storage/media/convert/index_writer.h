/*
 * Gathers a rendition's index while its stream is written, and chooses its segments.
 */
#ifndef REEL_CONVERT_INDEX_WRITER_H
#define REEL_CONVERT_INDEX_WRITER_H

#include "storage/media/index.h"

typedef struct IndexWriter IndexWriter;

/* What is known only once the stream is whole. */
typedef struct IndexEnding
{
    SplicePoint end; /* its time is the rendition's length, and its offset the size */
    int64_t picture_end_us;
    int64_t sound_end_us;
    uint64_t checksum;
} IndexEnding;

IndexWriter *index_writer_create(int sound_track_count);

/* Says that all frames decoded before a time lie before an offset. */
void index_writer_reach(IndexWriter *writer, int64_t time_us, int64_t offset);

void index_writer_add_keyframe(IndexWriter *writer, const SplicePoint *point);

/* Writes the index to CONVERTER_INDEX_FD. */
void index_writer_finish(IndexWriter *writer, const IndexEnding *ending);

void index_writer_free(IndexWriter *writer);

#endif
