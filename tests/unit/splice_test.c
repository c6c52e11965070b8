/* Splicing, on packets that are spelled out here bit by bit as ISO/IEC 13818-1 gives them. */
#include <math.h>

#include "storage/media/splice.h"
#include "tests/unit/drawn_rendition.h"

#define TRIALS 1000
#define WRAP (INT64_C(1) << 33)
#define FRAME_TICKS 3600
#define DELAY_TICKS 45000

typedef struct Packet
{
    uint8_t bytes[TS_PACKET_BYTES];
} Packet;

static Rendition drawn;

static void put_timestamp(uint8_t *bytes, int prefix, int64_t ticks)
{
    int64_t value = ticks % WRAP;

    bytes[0] = prefix << 4 | (value >> 30) << 1 | 1;
    bytes[1] = value >> 22;
    bytes[2] = (value >> 15) << 1 | 1;
    bytes[3] = value >> 7;
    bytes[4] = value << 1 | 1;
}

/* The first packet of a picture, with a PCR, a PTS and a DTS. */
static Packet picture_packet(int64_t count, int64_t clock, int64_t decoded)
{
    Packet packet = {{0x47, 0x41, 0x00, 0x30 | count % 16, 7, 0x10}};
    static const uint8_t heading[] = {0, 0, 1, 0xe0, 0, 0, 0x84, 0xc0, 10};

    for (int i = 0; i < 4; i++)
        packet.bytes[6 + i] = clock % WRAP >> (25 - 8 * i);
    packet.bytes[10] = (clock & 1) << 7 | 0x7e;
    memcpy(packet.bytes + 12, heading, sizeof(heading));
    put_timestamp(packet.bytes + 21, 3, decoded + DELAY_TICKS + 2 * (int64_t)FRAME_TICKS);
    put_timestamp(packet.bytes + 26, 1, decoded + DELAY_TICKS);
    return packet;
}

static void assert_becomes(const Splice *splice, Packet packet, Packet expected)
{
    splice_packet(splice, packet.bytes);
    assert_memory_equal(packet.bytes, expected.bytes, TS_PACKET_BYTES);
}

static Cut draw_cut(void)
{
    int32_t first;

    draw_rendition(&drawn, 5, 1, 0);
    first = (int32_t)roll(0, drawn.keyframe_count - 1);
    return (Cut){&drawn.index, first, (int32_t)roll(first + 1, drawn.keyframe_count)};
}

/* The stream's time is counted in frames. */
static void play_cuts_from(int64_t now)
{
    Joint joint = {0};
    int64_t count = 0;

    for (int cuts = 0; cuts < 10; cuts++)
    {
        Cut cut = draw_cut();
        Splice splice = splice_after(&joint, cut, now * FRAME_US);

        for (int64_t frame = drawn.keyframes[cut.first_keyframe];
             frame < drawn.keyframes[cut.end_keyframe]; frame++, now++)
        {
            assert_becomes(&splice,
                           picture_packet(drawn.offsets[frame] / TS_PACKET_BYTES,
                                          frame * FRAME_TICKS, frame * FRAME_TICKS),
                           picture_packet(count, now * FRAME_TICKS, now * FRAME_TICKS));
            count += (drawn.offsets[frame + 1] - drawn.offsets[frame]) / TS_PACKET_BYTES;
        }
    }
}

static void clocks_and_counts_run_on_across_joins(void **state)
{
    for (int trial = 0; trial < TRIALS; trial++)
        play_cuts_from(0);
}

/* A channel's time is that of the wall clock, which has wrapped some twenty thousand times. */
static void they_run_on_across_the_wrap(void **state)
{
    for (int trial = 0; trial < TRIALS; trial++)
        play_cuts_from((trial % 2 ? 1 : roll(2, 40000)) * WRAP / FRAME_TICKS - roll(0, 200));
}

/* Within two cycles of a number of frames that need not be whole. */
static void assert_is_near(int64_t ticks, double frames)
{
    assert_in_range((ticks - llround(frames * FRAME_TICKS) + 2) & (WRAP - 1), 0, 4);
}

static int64_t timestamp_at(const uint8_t *bytes)
{
    return (int64_t)(bytes[0] >> 1 & 7) << 30 | bytes[1] << 22 | bytes[2] >> 1 << 15 |
           bytes[3] << 7 | bytes[4] >> 1;
}

static int64_t clock_at(const uint8_t *bytes)
{
    return (int64_t)bytes[0] << 25 | bytes[1] << 17 | bytes[2] << 9 | bytes[3] << 1 | bytes[4] >> 7;
}

static void retimed_pictures_follow_each_other_at_their_speed(void **state)
{
    for (int trial = 0; trial < 10 * TRIALS; trial++)
    {
        Cut cut = draw_cut();
        Speed speed = roll(0, 1) ? SPEED_FAST : SPEED_SLOW;
        int64_t start = roll(0, 3) * WRAP / FRAME_TICKS + roll(-100, 100);
        int64_t first = drawn.keyframes[cut.first_keyframe];
        Splice splice = splice_at_speed(&(Joint){0}, cut, start * FRAME_US, speed);

        for (int64_t frame = first; frame < drawn.keyframes[cut.end_keyframe]; frame++)
        {
            Packet packet = picture_packet(0, frame * FRAME_TICKS, frame * FRAME_TICKS);
            double due = (double)start + (double)(frame - first) / (1 + 0.05 * speed);

            splice_packet(&splice, packet.bytes);
            assert_is_near(clock_at(packet.bytes + 6), due);
            assert_is_near(timestamp_at(packet.bytes + 26) - DELAY_TICKS, due);
            assert_is_near(timestamp_at(packet.bytes + 21) - DELAY_TICKS, due + 2);
        }
    }
}

static void a_slow_picture_is_not_shown_before_it_is_decoded(void **state)
{
    Splice splice = {.speed = SPEED_SLOW, .first_shown_us = LEAD_US, .end_ticks = 90000};
    Packet packet = picture_packet(0, 0, 5 * (int64_t)FRAME_TICKS);

    put_timestamp(packet.bytes + 21, 3, 5 * FRAME_TICKS + DELAY_TICKS);
    splice_packet(&splice, packet.bytes);
    assert_is_near(timestamp_at(packet.bytes + 21) - DELAY_TICKS, 2 + 3 / 0.95);
    assert_int_equal(timestamp_at(packet.bytes + 26), timestamp_at(packet.bytes + 21));
}

static void retiming_counts_on_through_a_wrap_of_the_rendition(void **state)
{
    int64_t frame = WRAP / FRAME_TICKS + 1000;
    Splice splice = {.speed = SPEED_FAST, .end_ticks = 2 * WRAP, .near_us = frame * FRAME_US};
    Packet packet = picture_packet(0, frame * FRAME_TICKS, frame * FRAME_TICKS);

    splice_packet(&splice, packet.bytes);
    assert_is_near(clock_at(packet.bytes + 6), (double)frame / 1.05);
}

static void a_clock_past_the_end_stays_before_the_next_cut(void **state)
{
    for (int trial = 0; trial < TRIALS; trial++)
    {
        Cut cut = draw_cut();
        int64_t first = drawn.keyframes[cut.first_keyframe];
        int64_t end = drawn.keyframes[cut.end_keyframe];
        int64_t now = WRAP / FRAME_TICKS - (end - first) + roll(-1, 1);
        int64_t next = (now + end - first) * FRAME_TICKS;
        Splice splice = splice_after(&(Joint){0}, cut, now * FRAME_US);

        assert_becomes(&splice,
                       picture_packet(drawn.offsets[first] / TS_PACKET_BYTES,
                                      end * FRAME_TICKS + roll(0, 90000), end * FRAME_TICKS),
                       picture_packet(0, next - 1, next));
    }
}

static void a_clock_that_is_a_wrap_before_the_end_runs_on(void **state)
{
    Splice splice = {.shift_us = FRAME_US, .end_ticks = WRAP + FRAME_TICKS, .near_us = 0};

    for (int64_t clock = 0; clock < 300 * (int64_t)FRAME_TICKS; clock += FRAME_TICKS)
        assert_becomes(&splice, picture_packet(0, clock, clock),
                       picture_packet(0, clock + FRAME_TICKS, clock + FRAME_TICKS));
}

/* The sanitizer is the judge. The start codes make it look for timestamps at the packet's end. */
static void no_packet_is_read_past_its_end(void **state)
{
    Splice splice = splice_after(&(Joint){0}, draw_cut(), 1000000);

    for (int adaptation = 0; adaptation < 256; adaptation++)
    {
        static const uint8_t heading[] = {0, 0, 1, 0xe0, 0, 0, 0x84, 0xc0, 10};
        Packet packet = {{0x47, 0x41, 0x00, 0x30, adaptation, 0x10}};

        for (int i = 0; i < COUNT_OF(heading) && 5 + adaptation + i < TS_PACKET_BYTES; i++)
            packet.bytes[5 + adaptation + i] = heading[i];
        splice_packet(&splice, packet.bytes);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(clocks_and_counts_run_on_across_joins),
        scheduling_test(they_run_on_across_the_wrap),
        scheduling_test(retimed_pictures_follow_each_other_at_their_speed),
        scheduling_test(a_slow_picture_is_not_shown_before_it_is_decoded),
        scheduling_test(retiming_counts_on_through_a_wrap_of_the_rendition),
        scheduling_test(a_clock_past_the_end_stays_before_the_next_cut),
        scheduling_test(a_clock_that_is_a_wrap_before_the_end_runs_on),
        scheduling_test(no_packet_is_read_past_its_end),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
