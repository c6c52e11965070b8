/* Scripts, judged against a list of every frame that their cuts play. */
#include "storage/script.h"
#include "tests/unit/drawn_rendition.h"

#define TRIALS 1000
#define RENDITIONS 3
#define MOST_PARTS 8

typedef struct Played
{
    const Rendition *rendition;
    int64_t offset; /* in the stream */
    int32_t frame;
    bool is_key;
} Played;

static Rendition renditions[RENDITIONS];
static Part parts[MOST_PARTS + 1];
static Script script;

/* Frame n is decoded at n * FRAME_US. The one after the last stands for the end. */
static Played frames[(MOST_PARTS + 1) * MOST_FRAMES + 1];
static int32_t frame_count;

static void append_cut(void)
{
    const Rendition *drawn = &renditions[roll(0, RENDITIONS - 1)];
    int32_t first = (int32_t)roll(0, drawn->keyframe_count - 1);
    int32_t end = roll(0, 1) ? first + 1 : (int32_t)roll(first + 1, drawn->keyframe_count);

    script_append(&script, (Part){.cut = {&drawn->index, first, end}, .map = &drawn->map},
                  script.length_us);
    for (int32_t key = first; key < end; key++)
        for (int32_t frame = drawn->keyframes[key]; frame < drawn->keyframes[key + 1]; frame++)
        {
            int64_t offset = frames[frame_count].offset;

            frames[frame_count++] = (Played){drawn, offset, frame, frame == drawn->keyframes[key]};
            frames[frame_count] =
                (Played){.offset = offset + drawn->offsets[frame + 1] - drawn->offsets[frame],
                         .is_key = true};
        }
}

static void draw_script(void)
{
    for (int i = 0; i < RENDITIONS; i++)
        draw_rendition(&renditions[i], 60, (int32_t)roll(1, 3), roll(0, 1) * roll(0, 200000));
    script = (Script){.parts = parts};
    frame_count = 0;
    frames[0].offset = 0;
    for (int64_t count = roll(1, MOST_PARTS); count > 0; count--)
        append_cut();
}

static int32_t frame_at(int64_t offset)
{
    int32_t frame = 0;

    while (frame < frame_count && frames[frame + 1].offset <= offset)
        frame++;
    return frame;
}

static void assert_is_source_of(Step step, int64_t offset)
{
    const Played *played = &frames[frame_at(offset)];
    const Unit *unit = &step.part->map->units[step.unit];

    assert_ptr_equal(step.part->map, &played->rendition->map);
    assert_in_range(step.skipped + offset - step.offset, 0, unit->size - 1);
    assert_int_equal(unit->offset + step.skipped + offset - step.offset,
                     played->rendition->offsets[played->frame] + offset - played->offset);
    assert_int_equal(script_step(&script, script_step_at(&script, offset)).offset, step.offset);
}

static void check_steps(void)
{
    Step last = {0};

    for (int64_t number = 0; number < script.step_count; number++)
    {
        Step step = script_step(&script, number);

        assert_int_equal(step.offset, last.offset + last.size);
        assert_true(step.size > 0 && step.round >= last.round);
        assert_is_source_of(step, step.offset);
        assert_is_source_of(step, step.offset + step.size - 1);
        last = step;
    }
    assert_int_equal(last.offset + last.size, frames[frame_count].offset);
    assert_int_equal(script_step_at(&script, script.size), script.step_count);
}

static void check_segments(void)
{
    int32_t frame = 0;

    for (int64_t number = 0; number < script.segment_count; number++)
    {
        Segment segment = script_segment(&script, number);

        assert_int_equal(segment.offset, frames[frame].offset);
        assert_int_equal(segment.time_us, frame * FRAME_US);
        assert_in_range(segment.length_us, 1, script.longest_segment_us);
        assert_int_equal(script_segment_at(&script, segment.offset), number);
        assert_int_equal(script_segment_at(&script, segment.offset + segment.size - 1), number);
        frame = frame_at(segment.offset + segment.size);
        assert_true(frames[frame].is_key);
        assert_int_equal(segment.offset + segment.size, frames[frame].offset);
        assert_int_equal(segment.time_us + segment.length_us, frame * FRAME_US);
    }
    assert_int_equal(frame, frame_count);
}

static void assert_is_frame(Keyframe keyframe, int32_t frame)
{
    assert_int_equal(keyframe.time_us, frame * FRAME_US);
    assert_int_equal(keyframe.offset, frames[frame].offset);
}

static void check_keyframes(void)
{
    for (int32_t frame = 0, before = 0; frame < frame_count; frame++)
    {
        int32_t after = frame + 1;

        if (frames[frame].is_key)
            before = frame;
        while (!frames[after].is_key)
            after++;
        assert_is_frame(script_keyframe_before(&script, frames[frame].offset), before);
        assert_is_frame(script_keyframe_before(&script, frames[frame + 1].offset - 1), before);
        assert_is_frame(script_keyframe_at_time(&script, frame * FRAME_US), before);
        assert_is_frame(script_keyframe_at_time(&script, (frame + 1) * FRAME_US - 1), before);
        assert_is_frame(script_keyframe_from(&script, frames[frame].offset),
                        frame == before ? frame : after);
    }
}

/* Each round releases the frames that it decodes, at most a tick's more, and nothing unread. */
static void check_rounds(void)
{
    for (int64_t round = 0; round * ROUND_US < frame_count * FRAME_US; round++)
    {
        int64_t end_us = (round + 1) * ROUND_US;
        int64_t released = script_offset_at(&script, end_us);
        int64_t decoded = end_us / FRAME_US < frame_count ? end_us / FRAME_US : frame_count;

        assert_in_range(frame_at(released), decoded, decoded + INDEX_TICK_US / FRAME_US + 1);
        assert_int_equal(released, frames[frame_at(released)].offset);
        assert_true(script_step(&script, script_step_at(&script, released - 1)).round <= round);
        assert_true(8 * (released - script_offset_at(&script, round * ROUND_US)) <=
                    script_peak_rate(&script));
    }
}

/* While a round's steps are read, all that the round before sends is still held. */
static void check_memory(void)
{
    int64_t lag = roll(0, 2);
    int64_t peak = 0;

    for (int64_t round = 0; round * ROUND_US < script.length_us; round++)
    {
        int64_t sent = script_offset_at(&script, (round - 1 - lag) * ROUND_US);
        int64_t held = 0;

        for (int64_t number = 0; number < script.step_count; number++)
        {
            Step step = script_step(&script, number);

            if (step.round <= round && step.offset + step.size > sent)
                held += step_memory(step);
        }
        peak = held > peak ? held : peak;
    }
    assert_int_equal(script_peak_memory(&script, lag), peak);
}

static void check_each_script(void (*check)(void))
{
    for (int trial = 0; trial < TRIALS; trial++)
    {
        draw_script();
        check();
    }
}

static void check_truncation(void)
{
    int32_t kept = (int32_t)roll(1, frame_count);

    while (!frames[kept].is_key)
        kept++;
    script_truncate(&script, frames[kept].offset);
    frame_count = kept;
    assert_int_equal(script.length_us, kept * FRAME_US);
    if (roll(0, 1))
        append_cut();

    assert_int_equal(script.joint.continuity[SLOT_PICTURE],
                     frames[frame_count].offset / TS_PACKET_BYTES % 16);
    check_steps();
    check_segments();
    check_keyframes();
    check_rounds();
}

static void steps_give_each_byte_of_the_cuts_once(void **state)
{
    check_each_script(check_steps);
}

static void segments_cover_the_stream_from_keyframe_to_keyframe(void **state)
{
    check_each_script(check_segments);
}

static void bytes_and_times_find_their_keyframes(void **state)
{
    check_each_script(check_keyframes);
}

static void every_round_has_its_bytes_in_time(void **state)
{
    check_each_script(check_rounds);
}

static void peak_memory_is_that_of_the_fullest_round(void **state)
{
    check_each_script(check_memory);
}

static void a_truncated_script_is_as_if_it_had_ended_there(void **state)
{
    check_each_script(check_truncation);
}

/* One rendition from end to end, with a new speed at some of its keyframes. */
static void a_change_of_speed_moves_every_time_alike(void **state)
{
    static Part many[MOST_FRAMES];
    const Rendition *drawn = &renditions[0];

    for (int trial = 0; trial < TRIALS; trial++)
    {
        double due_us = 0;

        draw_rendition(&renditions[0], 60, (int32_t)roll(1, 3), roll(0, 1) * roll(0, 200000));
        script = (Script){.parts = many};
        for (int32_t first = 0, end; first < drawn->keyframe_count; first = end)
        {
            Speed speed = (Speed)roll(SPEED_SLOW, SPEED_FAST);

            end = (int32_t)roll(first + 1, drawn->keyframe_count);
            script_append(
                &script,
                (Part){.cut = {&drawn->index, first, end}, .map = &drawn->map, .speed = speed},
                script.length_us);
            for (int32_t frame = drawn->keyframes[first]; frame < drawn->keyframes[end]; frame++)
            {
                int64_t offset = drawn->offsets[frame];
                Keyframe keyframe = script_keyframe_before(&script, offset);
                int64_t released = script_offset_at(&script, (int64_t)due_us + 50);

                if (keyframe.offset == offset)
                    assert_in_range((int64_t)due_us - keyframe.time_us + 1, 0, 50);
                assert_true(released >= drawn->offsets[frame + 1]);
                assert_true(released <=
                            bytes_before(drawn, frame * FRAME_US + 2 * (int64_t)INDEX_TICK_US));
                assert_true(script_step(&script, script_step_at(&script, released - 1)).round <=
                            ((int64_t)due_us + 50) / ROUND_US);
                due_us += FRAME_US / (1 + 0.05 * speed);
            }
        }
        assert_in_range((int64_t)due_us - script.length_us + 1, 0, 50);
        for (int64_t number = 0; number < script.segment_count; number++)
            assert_in_range(script_segment(&script, number).length_us, 1,
                            script.longest_segment_us);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(steps_give_each_byte_of_the_cuts_once),
        scheduling_test(segments_cover_the_stream_from_keyframe_to_keyframe),
        scheduling_test(bytes_and_times_find_their_keyframes),
        scheduling_test(every_round_has_its_bytes_in_time),
        scheduling_test(peak_memory_is_that_of_the_fullest_round),
        scheduling_test(a_truncated_script_is_as_if_it_had_ended_there),
        scheduling_test(a_change_of_speed_moves_every_time_alike),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
