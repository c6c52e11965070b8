/* The index of a rendition, and every look-up in one that opens. */
#include "storage/media/splice.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/drawn_rendition.h"

static void check_ticks(const MediaIndex *index)
{
    int64_t before = 0;

    for (int64_t time_us = 1; time_us <= index->length_us; time_us += INDEX_TICK_US)
    {
        int64_t offset = media_index_offset_at(index, time_us);

        ensure(offset >= before && offset <= index->size);
        before = offset;
    }
}

static void check_keyframes(const MediaIndex *index)
{
    Joint joint = {0};

    for (int32_t number = 0; number < index->keyframe_count; number++)
    {
        Cut cut = {index, number, number + 1};
        Splice splice = splice_after(&joint, cut, 0);
        Keyframe keyframe = media_index_keyframe(index, number);

        ensure(media_index_keyframe_before(index, keyframe.offset) == number);
        ensure(splice_stream_us(&splice, keyframe.time_us) == 0);
    }
    ensure(last_point_for_retiming(index) <= index->keyframe_count);
}

static void check_segments(const MediaIndex *index)
{
    int64_t end = 0;

    for (int32_t number = 0; number < index->segment_count; number++)
    {
        Segment segment = media_index_segment(index, number);

        ensure(segment.offset == end && segment.size > 0);
        ensure(segment.length_us > 0 && segment.length_us <= index->longest_segment_us);
        end += segment.size;
        ensure(media_index_segment_at(index, end - 1) == number);
    }
    ensure(end == index->size);
}

bool try_input(Input input)
{
    MediaIndex index;

    if (!media_index_open(&index, input.bytes, input.size))
        return false;
    check_ticks(&index);
    check_keyframes(&index);
    check_segments(&index);
    return true;
}

void make_seeds(void)
{
    static Rendition drawn;

    for (int i = 0; i < 8; i++)
    {
        draw_rendition(&drawn, 50, 1, 0);
        add_seed(drawn.stored, drawn.stored_size);
    }
}
