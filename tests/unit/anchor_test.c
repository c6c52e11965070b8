/* A server that joins a channel by an anchor, judged against one that has played all of it. */
#include "storage/anchor.h"
#include "tests/unit/drawn_rendition.h"

#define TRIALS 300
#define RENDITIONS 3
#define SECOND INT64_C(1000000)
#define END_US (60 * SECOND)
#define MOST_PARTS 4000

typedef struct Server
{
    Part parts[MOST_PARTS];
    Script script;
} Server;

static Rendition renditions[RENDITIONS];
static Rendition blank;
static Turn turns[RENDITIONS];
static Block items[2];
static Rota rota;
static Server primary, standby;

static void draw_blank(void)
{
    blank = (Rendition){.frame_count = 50, .keyframe_count = 50};
    for (int32_t frame = 0; frame <= blank.frame_count; frame++)
    {
        blank.offsets[frame] = (int64_t)frame * TS_PACKET_BYTES;
        blank.keyframes[frame] = frame;
    }
    store_index(&blank);
    blank.map = (UnitMap){plain_geometry(2, 1), blank.units, NULL, 0};
    unit_map_cut(&blank.map, &blank.index, 0);
}

/* Items begin at any microsecond, and may end a little before their playlists do. */
static void draw_rota(void)
{
    int64_t length_us = 0;
    int64_t time_us = 0;

    for (int i = 0; i < RENDITIONS; i++)
    {
        Rendition *drawn = &renditions[i];

        draw_rendition(drawn, 20, 1, 0);
        turns[i] = (Turn){{&drawn->index, 0, drawn->keyframe_count},
                          length_us,
                          drawn->frame_count * FRAME_US,
                          drawn,
                          i + 1};
        length_us += turns[i].length_us;
    }
    for (int i = 0; i < 2; i++)
    {
        int64_t start_us = time_us + roll(0, 1) * roll(0, 10 * SECOND);

        time_us = start_us + length_us - roll(0, 3) * roll(0, FRAME_US - 1);
        items[i] = (Block){i + 1, start_us, time_us, roll(0, 1), turns, RENDITIONS};
    }
    draw_blank();
    rota = (Rota){.items = items,
                  .item_count = 2,
                  .filler = {.turns = turns, .turn_count = (int32_t)roll(0, RENDITIONS)},
                  .blank = &blank.index};
}

static void play_from(Server *server, Anchor anchor)
{
    Script *script = &server->script;

    *script = (Script){.parts = server->parts,
                       .endless = true,
                       .joint = anchor.joint,
                       .length_us = anchor.time_us,
                       .segment_count = anchor.segment};
    for (int64_t late_us = anchor.late_us; script->length_us < END_US;)
    {
        Choice choice = rota_choose(&rota, script->length_us, late_us);
        Rendition *drawn = choice.turn != NULL ? choice.turn->source : &blank;

        assert_true(script->part_count < MOST_PARTS);
        script_append(
            script,
            (Part){
                .cut = choice.cut, .map = &drawn->map, .source = drawn, .late_us = choice.late_us},
            choice.time_us);
        late_us = choice.late_after_us;
    }
}

static Anchor draw_anchor(void)
{
    int64_t offset = script_keyframe_at_time(&primary.script, roll(0, 20 * SECOND)).offset;
    const Part *part = script_part_at(&primary.script, offset);

    return anchor_at(&primary.script, part->source == &blank ? part->offset : offset);
}

static void assert_same_segment(int64_t number)
{
    Segment original = script_segment(&primary.script, number);
    Segment copy = script_segment(&standby.script, number);
    const Part *a = script_part_at(&primary.script, original.offset);
    const Part *b = script_part_at(&standby.script, copy.offset);

    assert_int_equal(copy.time_us, original.time_us);
    assert_int_equal(copy.size, original.size);
    assert_ptr_equal(b->source, a->source);
    assert_int_equal(b->rendition_offset + copy.offset - b->offset,
                     a->rendition_offset + original.offset - a->offset);
    assert_int_equal(b->splice.shift_us, a->splice.shift_us);
    assert_memory_equal(b->splice.continuity_shift, a->splice.continuity_shift, SLOT_COUNT);
}

static void a_latecomer_sends_the_same_segments(void **state)
{
    for (int trial = 0; trial < TRIALS; trial++)
    {
        Anchor anchor;
        int64_t joins_us;

        draw_rota();
        play_from(&primary, (Anchor){.segment = roll(0, 1000)});
        anchor = draw_anchor();
        joins_us = anchor.time_us + roll(1, 25 * SECOND);
        anchor = anchor_advance(anchor, rota, joins_us);
        play_from(&standby, anchor);

        assert_true(anchor.time_us >= joins_us);
        assert_int_equal(standby.script.segment_count, primary.script.segment_count);
        for (int64_t number = anchor.segment; number < primary.script.segment_count; number++)
            assert_same_segment(number);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(a_latecomer_sends_the_same_segments)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
