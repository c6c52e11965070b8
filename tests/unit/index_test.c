/*
 * The index reader, on an index that is spelled out here byte by byte as in docs/formats.md.
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>

#include "storage/media/index.h"

#define U32(n) (n) & 0xff, (n) >> 8 & 0xff, (n) >> 16 & 0xff, (n) >> 24 & 0xff
#define U64(n) U32(n), U32(0)
#define PACKETS(n) ((n) * (int64_t)TS_PACKET_BYTES)

/* Where the parts of the sample begin. */
enum
{
    VERSION = 8,
    SOUND_TRACKS = 12,
    TICK_COUNT = 40,
    TICKS = 52,
    POINTS = TICKS + 5 * 4,
    POINT_BYTES = 25,
    SEGMENTS = POINTS + 4 * POINT_BYTES,
};

/* clang-format off */
static const uint8_t sample[] = {
    'R', 'E', 'E', 'L', 'I', 'N', 'D', 'X', U32(1),
    U32(1),                                  /* sound tracks */
    1, 2, 3, 4, 5, 6, 7, 8,                  /* checksum */
    U64(530000), U64(510000),                /* the ends of picture and sound */
    U32(5), U32(3), U32(2),                  /* ticks, keyframes, segments */

    U32(0), U32(10), U32(10), U32(35), U32(70000),

    U64(0),      U64(80000),  U32(0),     3, 0, 0, 0,  0,
    U64(120000), U64(200000), U32(10),    1, 1, 2, 15, 4,
    U64(300000), U64(380000), U32(36),    2, 2, 3, 7,  9,
    U64(450000), U64(530000), U32(70001), 2, 3, 4, 5,  6,

    U32(0), U32(2),
};
/* clang-format on */

static MediaIndex open_sample(void)
{
    MediaIndex index;

    assert_true(media_index_open(&index, sample, sizeof(sample)));
    return index;
}

static void the_header_is_read(void **state)
{
    MediaIndex index = open_sample();

    assert_int_equal(index.length_us, 450000);
    assert_int_equal(index.size, PACKETS(70001));
    assert_int_equal(index.longest_segment_us, 300000);
    assert_int_equal(index.checksum, 0x0807060504030201);
    assert_int_equal(index.picture_end_us, 530000);
    assert_int_equal(index.sound_end_us, 510000);
}

static void times_round_up_to_a_tick(void **state)
{
    static const int64_t cases[][2] = {
        {INT64_MIN, 0}, {0, 0},          {1, 10},         {100000, 10},       {200000, 10},
        {200001, 35},   {400000, 70000}, {400001, 70001}, {INT64_MAX, 70001},
    };
    MediaIndex index = open_sample();

    for (size_t i = 0; i < sizeof(cases) / sizeof(cases[0]); i++)
        assert_int_equal(media_index_offset_at(&index, cases[i][0]), PACKETS(cases[i][1]));
}

static void offsets_find_their_keyframe_and_segment(void **state)
{
    MediaIndex index = open_sample();

    for (int64_t offset = -1; offset <= index.size + 1; offset += offset < PACKETS(40) ? 1 : 997)
    {
        assert_int_equal(media_index_keyframe_before(&index, offset),
                         (offset >= PACKETS(10)) + (offset >= PACKETS(36)));
        assert_int_equal(media_index_segment_at(&index, offset), offset >= PACKETS(36));
    }
    assert_int_equal(media_index_segment_at(&index, INT64_MAX), 1);
}

static void segments_cover_the_rendition(void **state)
{
    MediaIndex index = open_sample();
    Segment expected[] = {{0, 300000, 0, PACKETS(36)},
                          {300000, 150000, PACKETS(36), PACKETS(70001 - 36)}};
    Segment got[] = {media_index_segment(&index, 0), media_index_segment(&index, 1)};

    assert_memory_equal(got, expected, sizeof(expected));
}

static void splice_points_include_the_end(void **state)
{
    MediaIndex index = open_sample();
    SplicePoint open = media_index_splice_point(&index, 1);
    SplicePoint end = media_index_splice_point(&index, index.keyframe_count);
    uint8_t counts[SLOT_COUNT] = {1, 2, 15, 4};

    assert_int_equal(open.time_us, 120000);
    assert_int_equal(open.shown_us, 200000);
    assert_true(open.has_picture && !open.closed);
    assert_memory_equal(open.continuity, counts, SLOT_COUNT);
    assert_int_equal(end.offset, index.size);
    assert_int_equal(end.continuity[SLOT_FIRST_SOUND], 6);
}

static void each_inconsistency_is_refused(void **state)
{
    static const struct
    {
        const char *what;
        int position;
        uint8_t value;
    } faults[] = {
        {"another magic number", 0, 'X'},
        {"a later version", VERSION, 2},
        {"a negative count of tracks", SOUND_TRACKS + 3, 0x80},
        {"a count beyond the bytes", TICK_COUNT, 6},
        {"a first tick past zero", TICKS, 1},
        {"a tick that falls", TICKS + 8, 9},
        {"a tick past the end", TICKS + 19, 1},
        {"a first keyframe after time zero", POINTS, 1},
        {"a first keyframe past offset zero", POINTS + 16, 1},
        {"keyframes out of order in time", POINTS + POINT_BYTES + 2, 5},
        {"keyframes at one offset", POINTS + POINT_BYTES + 16, 36},
        {"a negative time", POINTS + POINT_BYTES + 15, 0x80},
        {"an unknown flag", POINTS + 20, 4},
        {"a continuity count of five bits", POINTS + 3 * POINT_BYTES + 24, 16},
        {"a length that the ticks do not cover", POINTS + 3 * POINT_BYTES + 2, 8},
        {"a first segment past the start", SEGMENTS, 1},
        {"an empty segment", SEGMENTS + 4, 0},
        {"a segment at the end", SEGMENTS + 4, 3},
    };

    for (size_t i = 0; i < sizeof(faults) / sizeof(faults[0]); i++)
    {
        uint8_t bytes[sizeof(sample)];
        MediaIndex index;

        memcpy(bytes, sample, sizeof(sample));
        bytes[faults[i].position] = faults[i].value;
        if (media_index_open(&index, bytes, sizeof(bytes)))
            fail_msg("accepted %s", faults[i].what);
    }
}

/* Each try is at an odd address and ends with its allocation, for the sanitizers to watch. */
static void only_the_exact_size_is_accepted(void **state)
{
    for (size_t size = 0; size <= sizeof(sample) + 8; size++)
    {
        uint8_t *block = calloc(1, size + 1);
        MediaIndex index;

        memcpy(block + 1, sample, size < sizeof(sample) ? size : sizeof(sample));
        assert_int_equal(media_index_open(&index, block + 1, size), size == sizeof(sample));
        free(block);
    }
}

static void assert_promises_hold(const MediaIndex *index)
{
    int64_t offset = 0;

    for (int64_t time_us = 0; time_us < index->length_us + INDEX_TICK_US; time_us += INDEX_TICK_US)
    {
        assert_in_range(media_index_offset_at(index, time_us), offset, index->size);
        offset = media_index_offset_at(index, time_us);
    }
    assert_int_equal(offset, index->size);

    offset = 0;
    for (int32_t number = 0; number < index->segment_count; number++)
    {
        Segment segment = media_index_segment(index, number);

        assert_int_equal(segment.offset, offset);
        assert_in_range(segment.length_us, 1, index->longest_segment_us);
        assert_int_equal(media_index_segment_at(index, offset), number);
        offset += segment.size;
    }
    assert_int_equal(offset, index->size);
}

static void no_changed_byte_breaks_a_promise(void **state)
{
    for (size_t position = 0; position < sizeof(sample); position++)
        for (int value = 0; value <= UINT8_MAX; value++)
        {
            uint8_t bytes[sizeof(sample)];
            MediaIndex index;

            memcpy(bytes, sample, sizeof(sample));
            bytes[position] = (uint8_t)value;
            if (media_index_open(&index, bytes, sizeof(bytes)))
                assert_promises_hold(&index);
        }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_header_is_read),
        cmocka_unit_test(times_round_up_to_a_tick),
        cmocka_unit_test(offsets_find_their_keyframe_and_segment),
        cmocka_unit_test(segments_cover_the_rendition),
        cmocka_unit_test(splice_points_include_the_end),
        cmocka_unit_test(each_inconsistency_is_refused),
        cmocka_unit_test(only_the_exact_size_is_accepted),
        cmocka_unit_test(no_changed_byte_breaks_a_promise),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
