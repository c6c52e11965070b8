/*
 * A rota and the script that is written from it, driven as the streamer drives them but on a clock
 * of their own. What should be on comes from a model that walks through the playlists.
 */
#include "tests/unit/scheduling_support.h"

#include <bitstream/mpeg/pes.h>
#include <bitstream/mpeg/ts.h>
#include <string.h>

#include "storage/media/index_format.h"
#include "storage/rota.h"
#include "storage/script.h"

#define SECOND INT64_C(1000000)
#define HOUR (3600 * SECOND)
#define NOON (INT64_C(1935403200) * SECOND)
#define FOR_EVER (INT64_C(1) << 62)
#define MOST_TURNS 3
#define MOST_ITEMS 8

typedef struct Rate
{
    int64_t frames;
    int64_t seconds;
} Rate;

static const Rate rates[] = {{25, 1}, {30000, 1001}};

/* A rendition with one packet to a frame, and one segment. */
typedef struct Clip
{
    MediaIndex index;
    UnitMap map;
    Unit unit;
    uint8_t bytes[8192];
} Clip;

static int64_t time_of(Rate rate, int64_t frame)
{
    return (frame * rate.seconds * SECOND + rate.frames / 2) / rate.frames;
}

static void make_clip(Clip *clip, Rate rate, int32_t frames, int32_t group)
{
    StoredHeader *header = memset(clip->bytes, 0, sizeof(clip->bytes));
    uint8_t *at = (uint8_t *)(header + 1);
    int32_t ticks = (int32_t)((time_of(rate, frames) - 1) / INDEX_TICK_US + 1);
    int32_t keyframes = (frames - 1) / group + 1;

    memcpy(header->magic, INDEX_MAGIC, sizeof(header->magic));
    STORE_LITTLE(header->version, INDEX_VERSION);
    STORE_LITTLE(header->tick_count, ticks);
    STORE_LITTLE(header->keyframe_count, keyframes);
    STORE_LITTLE(header->segment_count, 1);
    for (int64_t tick = 0, frame = 0; tick < ticks; tick++, at += sizeof(Little32))
    {
        while (time_of(rate, frame) < tick * INDEX_TICK_US)
            frame++;
        store_little(at, sizeof(Little32), frame);
    }
    for (int32_t i = 0; i <= keyframes; i++, at += sizeof(StoredPoint) + SLOT_FIRST_SOUND)
    {
        StoredPoint *point = (StoredPoint *)at;
        int32_t frame = i < keyframes ? i * group : frames;

        STORE_LITTLE(point->time_us, time_of(rate, frame));
        STORE_LITTLE(point->shown_us, time_of(rate, frame));
        STORE_LITTLE(point->packet, frame);
    }
    assert_true(media_index_open(&clip->index, clip->bytes, at + sizeof(Little32) - clip->bytes));
    clip->unit = (Unit){.size = clip->index.size};
    clip->map = (UnitMap){plain_geometry(1, 1), &clip->unit, NULL, 0};
}

/* A channel: its rota, what that points to, and the last part of its script. */
static struct
{
    Rate rate;
    Rota rota;
    Block items[MOST_ITEMS];
    Turn turns[MOST_ITEMS + 1][MOST_TURNS];
    Clip clips[MOST_ITEMS + 1][MOST_TURNS];
    Clip blank;
    Script script;
    Part parts[2];
    int64_t late_us;
} channel;

static void open_channel(Rate rate)
{
    channel.rate = rate;
    make_clip(&channel.blank, rate, 25, 1);
    channel.rota = (Rota){.items = channel.items, .blank = &channel.blank.index};
    channel.rota.filler.turns = channel.turns[0];
}

static Block *add_item(int64_t start_us, int64_t end_us, bool looped)
{
    int32_t number = ++channel.rota.item_count;

    channel.items[number - 1] = (Block){number, start_us, end_us, looped, channel.turns[number], 0};
    return &channel.items[number - 1];
}

static int64_t length_of(const Block *block)
{
    int64_t length_us = 0;

    for (int32_t i = 0; i < block->turn_count; i++)
        length_us += block->turns[i].length_us;
    return length_us;
}

static Turn *add_turn(Block *block, int32_t frames, int32_t group)
{
    Clip *clip = &channel.clips[block->item][block->turn_count];
    Turn *turn = &channel.turns[block->item][block->turn_count];

    make_clip(clip, channel.rate, frames, group);
    *turn = (Turn){{&clip->index, 0, clip->index.keyframe_count},
                   length_of(block),
                   clip->index.length_us,
                   clip,
                   0};
    block->turn_count++;
    return turn;
}

static void go_on_air(int64_t time_us)
{
    channel.script = (Script){.parts = channel.parts, .endless = true, .length_us = time_us};
    channel.late_us = 0;
}

/* Each part is checked to leave no overlap, and no gap of a frame. Its source is its turn. */
static const Part *play_next(void)
{
    Script *script = &channel.script;
    Choice choice = rota_choose(&channel.rota, script->length_us, channel.late_us);
    const Clip *clip = choice.turn != NULL ? choice.turn->source : &channel.blank;

    assert_in_range(choice.time_us - script->length_us, 0, time_of(channel.rate, 1) - 1);
    assert_true(choice.cut.first_keyframe < choice.cut.end_keyframe);
    script_append(script,
                  (Part){.cut = choice.cut,
                         .map = &clip->map,
                         .source = (void *)choice.turn,
                         .late_us = choice.late_us},
                  choice.time_us);
    channel.late_us = choice.late_after_us;
    if (script->part_count > 1)
        script_forget_first(script);
    return &script->parts[0];
}

static const Part *play_past(int64_t time_us)
{
    while (channel.script.length_us <= time_us)
        (void)play_next();
    return &channel.script.parts[0];
}

/* The model */

typedef struct Picture
{
    const Turn *turn; /* NULL for black */
    int64_t began_us; /* when the turn's first frame was due */
} Picture;

/* The turn whose time it is, of a playlist that has gone round since some start. */
static Picture walk(const Block *block, int64_t start_us, int64_t time_us)
{
    int64_t began_us = time_us - (time_us - start_us) % length_of(block);
    const Turn *turn = block->turns;

    for (; began_us + turn->length_us <= time_us; turn++)
        began_us += turn->length_us;
    return (Picture){turn, began_us};
}

/* A group of pictures is shown only if all of it lies between two times. */
static Picture if_whole(Picture picture, int64_t time_us, int64_t since_us, int64_t until_us)
{
    const MediaIndex *index = picture.turn->cut.index;

    for (int32_t i = 0; index != NULL && i < index->keyframe_count; i++)
    {
        int64_t first_us = picture.began_us + media_index_keyframe(index, i).time_us;
        int64_t end_us = picture.began_us + media_index_keyframe(index, i + 1).time_us;

        if (first_us <= time_us && time_us < end_us && since_us <= first_us && end_us <= until_us)
            return picture;
    }
    return (Picture){0};
}

static bool is_missing(const Block *item, int64_t time_us)
{
    return time_us >= item->start_us && time_us < item->end_us &&
           walk(item, item->start_us, time_us).turn->cut.index == NULL;
}

static Picture model_at(int64_t time_us, int64_t on_air_us)
{
    const Rota *rota = &channel.rota;
    const Block *item = NULL;
    int64_t filler_start_us = 0;
    int64_t since_us = 0;
    int64_t until_us = FOR_EVER;

    for (const Block *other = rota->items; other < rota->items + rota->item_count; other++)
        if (other->end_us <= time_us)
            filler_start_us = other->end_us;
        else if (other->start_us <= time_us)
            item = other;
        else if (other->start_us < until_us)
            until_us = other->start_us;

    if (item != NULL && !is_missing(item, time_us))
        return if_whole(walk(item, item->start_us, time_us), time_us, on_air_us, item->end_us);
    if (item != NULL)
    {
        filler_start_us = item->start_us;
        for (since_us = time_us; is_missing(item, since_us - 1);)
            since_us = walk(item, item->start_us, since_us - 1).began_us;
        for (until_us = time_us; is_missing(item, until_us);)
        {
            Picture missing = walk(item, item->start_us, until_us);

            until_us = missing.began_us + missing.turn->length_us;
        }
        until_us = until_us < item->end_us ? until_us : item->end_us;
    }
    if (rota->filler.turn_count == 0)
        return (Picture){0};
    return if_whole(walk(&rota->filler, filler_start_us, time_us), time_us,
                    since_us > on_air_us ? since_us : on_air_us, until_us);
}

static void expect_the_model(int64_t on_air_us, int64_t until_us)
{
    go_on_air(on_air_us);
    for (int64_t time_us = on_air_us; time_us < until_us; time_us += roll(1, 60000))
    {
        const Part *part = play_past(time_us);
        Picture expected = model_at(time_us, on_air_us);

        assert_ptr_equal(time_us < part->time_us ? NULL : part->source, expected.turn);
        if (expected.turn != NULL)
            assert_int_equal(part->splice.shift_us, expected.began_us);
    }
}

static void add_random_turns(Block *block, int64_t count)
{
    while (block->turn_count < count)
    {
        Turn *turn = add_turn(block, (int32_t)roll(5, 120), (int32_t)roll(5, 50));

        if (roll(0, 3) == 0)
            turn->cut.index = NULL;
    }
}

/* Gives the end of the last item. None overruns, which the model knows nothing of. */
static int64_t open_random_channel(void)
{
    static const int64_t longest_gaps_us[] = {0, 60000, 8 * SECOND};
    int64_t end_us = NOON;

    open_channel(roll_from(rates));
    add_random_turns(&channel.rota.filler, roll(0, MOST_TURNS));
    for (int64_t left = roll(0, MOST_ITEMS); left > 0; left--)
    {
        Block *item = add_item(end_us + roll(0, roll_from(longest_gaps_us)), 0, roll(0, 1));

        add_random_turns(item, roll(1, MOST_TURNS));
        end_us = item->start_us + roll(1, 12 * SECOND);
        if (!item->looped && end_us >= item->start_us + length_of(item))
            end_us = item->start_us + length_of(item);
        else if (!item->looped)
        {
            Picture last = walk(item, item->start_us, end_us);

            if (last.began_us + last.turn->length_us - end_us <= ROTA_TOLERANCE_US)
                end_us = last.began_us + last.turn->length_us;
        }
        item->end_us = end_us;
    }
    return end_us;
}

static void random_rotas_play_as_the_model_says(void **state)
{
    for (int i = 0; i < 400; i++)
        expect_the_model(NOON - 5 * SECOND, open_random_channel() + 5 * SECOND);
}

static void a_restart_resumes_where_the_clock_says(void **state)
{
    for (int i = 0; i < 100; i++)
    {
        int64_t end_us = open_random_channel();

        for (int restart = 0; restart < 20; restart++)
        {
            int64_t time_us = roll(NOON - SECOND, end_us + SECOND);

            expect_the_model(time_us, time_us + 5 * SECOND);
        }
    }
}

/* Clips of 30 s and 60 s, to the nearest frame. */
static void open_looping_channel(Rate rate)
{
    Block *item;

    open_channel(rate);
    item = add_item(NOON, FOR_EVER, true);
    for (int64_t seconds = 30; seconds <= 60; seconds += 30)
        (void)add_turn(item, (int32_t)((seconds * rate.frames + rate.seconds / 2) / rate.seconds),
                       50);
    go_on_air(NOON);
}

static void a_day_of_loops_ends_within_a_frame_of_the_clock(void **state)
{
    for (int i = 0; i < COUNT_OF(rates); i++)
    {
        open_looping_channel(rates[i]);
        while (channel.script.length_us < NOON + 24 * HOUR)
            assert_non_null(play_next()->source);

        int64_t shown_us = time_of(rates[i], channel.script.size / TS_PACKET_BYTES);

        assert_true(llabs(NOON + shown_us - channel.script.length_us) < time_of(rates[i], 1));
    }
}

/* The decode time that a frame of a part is sent with. Its PCR must keep half a second before. */
static uint64_t sent_timestamp(const Part *part, int64_t frame)
{
    uint64_t clock = frame * TRANSPORT_HZ * channel.rate.seconds / channel.rate.frames;
    uint8_t packet[TS_SIZE] = {0};
    uint8_t *pes;

    ts_init(packet);
    ts_set_pid(packet, TRANSPORT_PICTURE_PID);
    ts_set_unitstart(packet);
    ts_set_payload(packet);
    ts_set_adaptation(packet, TS_HEADER_SIZE_PCR - TS_HEADER_SIZE - 1);
    tsaf_set_pcr(packet, clock);
    pes = ts_payload(packet);
    pes_init(pes);
    pes_set_streamid(pes, PES_STREAM_ID_VIDEO_MPEG);
    pes_set_headerlength(pes, 0);
    pes_set_pts(pes, clock + TRANSPORT_HZ / 2);
    pes_set_dts(pes, clock + TRANSPORT_HZ / 2);

    splice_packet(&part->splice, packet);
    assert_int_equal(pes_get_pts(pes), pes_get_dts(pes));
    assert_int_equal((pes_get_dts(pes) - tsaf_get_pcr(packet)) % (UINT64_C(1) << 33), 45000);
    return pes_get_dts(pes);
}

static void timestamps_rise_by_a_frame_across_the_wrap(void **state)
{
    uint64_t last;
    int wraps = 0;

    open_looping_channel(rates[1]);
    last = sent_timestamp(play_next(), 0) - 3003;
    for (const Part *part = channel.parts; part->time_us < NOON + 27 * HOUR; part = play_next())
        for (int64_t frame = 0; frame < part->size / TS_PACKET_BYTES; frame++)
        {
            uint64_t timestamp = sent_timestamp(part, frame);

            assert_in_range((timestamp - last) % (UINT64_C(1) << 33), 3002, 3004);
            wraps += timestamp < last;
            last = timestamp;
        }
    assert_in_range(wraps, 1, 2);
}

/* 90 frames at 30000/1001 a second are 3 ms longer than the 3 s that the user booked. */
static void an_overrun_costs_no_pictures_and_is_made_up(void **state)
{
    open_channel(rates[1]);
    (void)add_turn(&channel.rota.filler, 90, 30);
    for (int i = 0; i < 3; i++)
        (void)add_turn(add_item(NOON + 3 * SECOND * i, NOON + 3 * SECOND * (i + 1), false), 90, 30);
    (void)add_turn(add_item(NOON + 20 * SECOND, FOR_EVER, true), 90, 30);

    go_on_air(NOON);
    for (int i = 0; i < 5; i++)
    {
        const Part *part = play_next();
        Choice rest = rota_choose(&channel.rota, part->time_us + 1001000, part->late_us);

        assert_ptr_equal(part->source, channel.turns[i < 3 ? i + 1 : 0]);
        assert_int_equal(part->time_us, NOON + INT64_C(3003000) * i);
        assert_int_equal(part->length_us, 3003000);
        assert_ptr_equal(rest.turn, part->source);
        assert_int_equal(rest.cut.first_keyframe, 1);
    }
    assert_int_equal(play_past(NOON + 20 * SECOND)->time_us, NOON + 20 * SECOND);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(random_rotas_play_as_the_model_says),
        scheduling_test(a_restart_resumes_where_the_clock_says),
        scheduling_test(a_day_of_loops_ends_within_a_frame_of_the_clock),
        scheduling_test(timestamps_rise_by_a_frame_across_the_wrap),
        scheduling_test(an_overrun_costs_no_pictures_and_is_made_up),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
