#include "postgres.h"

#include "datatype/timestamp.h"
#include "nodes/pg_list.h"

#include "bgworker/delivery/datagrams.h"
#include "bgworker/streamer/as_run.h"
#include "bgworker/streamer/broadcast.h"
#include "bgworker/streamer/channel.h"
#include "bgworker/streamer/channel_plan.h"
#include "bgworker/streamer/reports.h"
#include "bgworker/streamer/streams.h"
#include "bgworker/tables.h"

/* reel.channel_demands books the memory for both of these. */
#define READ_AHEAD_ROUNDS 5
#define MOST_STALLED_UNITS 8

/* A change leaves time to read what begins in mid-clip, which may take several units at once. */
#define CHANGE_LEAD_ROUNDS 3

/* One bad unit must not cost a whole film, but each vain try blackens the filler for a moment. */
#define FIRST_RETRY_US (10 * ROUND_US)

/* No run of segments is this short on average, so a number taken from the clock only rises. */
#define SEGMENT_NUMBER_US 10000

/* The first round of 2020. Some players keep a discontinuity number in 31 bits. */
#define DISCONTINUITY_EPOCH 1577836800

/* A standby hears of an anchor a round after it was taken. One that has strayed waits this long. */
#define FOLLOW_LEAD_ROUNDS (CHANGE_LEAD_ROUNDS - 1)
#define ANCHOR_EVERY_ROUNDS 30

/* A keyframe's place in the rota and its timestamp may be rounded differently. */
#define KEYFRAME_TOLERANCE_US 4000

struct Channel
{
    int64 id;
    Booking booking;
    ChannelPlan *plan;
    bool plan_changed;
    bool anchor_is_due; /* to be reported, or on a standby to be followed */
    Script script;
    int32 part_room;
    int64 late_us;  /* of the script's end, behind the rota */
    int64 retry_us; /* for how long the last part that failed was passed over */
    Stream *stream;
    char sending_to[DESTINATION_BYTES];
    AsRun as_run;
};

static HTAB *channels;

void channels_init(void)
{
    channels = table_by_id("channels", sizeof(Channel));
}

Channel *channels_find(int64 id)
{
    return hash_search(channels, &id, HASH_FIND, NULL);
}

Stream *channel_stream(const Channel *channel)
{
    return channel->stream;
}

bool channel_has_hls(const Channel *channel)
{
    return channel->booking.hls;
}

const char *channel_signing_key(int64 id)
{
    const Channel *channel = channels_find(id);

    return channel != NULL ? channel->booking.token : "";
}

/* Bookings */

void channels_withdraw(int64 id)
{
    Channel *channel = channels_find(id);

    if (channel == NULL)
        return;
    if (channel->stream != NULL)
    {
        as_run_break_off(&channel->as_run, channel->stream);
        stream_close(channel->stream);
    }
    for (int32 i = 0; i < channel->script.part_count; i++)
        source_release(channel->script.parts[i].source);
    pfree(channel->script.parts);
    channel_plan_free(channel->plan);
    hash_search(channels, &id, HASH_REMOVE, NULL);
}

void channels_book(const Booking *booking)
{
    ChannelPlan *plan = channel_plan_create(booking);
    Channel *channel = channels_find(booking->subject);

    /* No viewer could follow a change of profile without tuning in anew. */
    if (channel != NULL &&
        (plan == NULL || plan->rota.blank->checksum != channel->plan->rota.blank->checksum ||
         booking->longest_segment_us != channel->booking.longest_segment_us))
    {
        channels_withdraw(booking->subject);
        channel = NULL;
    }
    if (plan == NULL)
        return;

    if (channel == NULL)
    {
        channel = hash_search(channels, &booking->subject, HASH_ENTER, NULL);
        *channel = (Channel){.id = booking->subject,
                             .script = {.parts = palloc(sizeof(Part)),
                                        .endless = true,
                                        .longest_segment_us = booking->longest_segment_us},
                             .part_room = 1};
    }
    else
        channel_plan_free(channel->plan);

    /* A standby takes a new plan up where the primary's next anchor says that the primary did. */
    channel->plan_changed = !booking->follows;
    channel->anchor_is_due |=
        !booking->follows || !anchors_agree(&booking->anchor, &channel->booking.anchor);
    channel->booking = *booking;
    channel->plan = plan;
}

/* The script */

static Source *source_of(const Channel *channel, Choice choice)
{
    return choice.turn != NULL ? choice.turn->source : channel->plan->blank;
}

static void append_choice(Channel *channel, Choice choice)
{
    Script *script = &channel->script;
    Part part =
        source_part(source_of(channel, choice), choice.cut.first_keyframe, choice.cut.end_keyframe);

    if (script->part_count == channel->part_room)
    {
        channel->part_room *= 2;
        script->parts = repalloc(script->parts, channel->part_room * sizeof(Part));
    }
    part.item = choice.item;
    part.clip = choice.turn != NULL ? choice.turn->clip : 0;
    part.late_us = choice.late_us;
    script_append(script, part, choice.time_us);
    channel->late_us = choice.late_after_us;
}

static void write_until(Channel *channel, int64 time_us)
{
    while (channel->script.length_us < time_us)
        append_choice(channel, rota_choose(&channel->plan->rota, channel->script.length_us,
                                           channel->late_us));
}

static void write_ahead(Channel *channel, int64 round)
{
    write_until(channel, (round + READ_AHEAD_ROUNDS + 1) * ROUND_US);
}

/* Has the script go on from its end, or a little later, just as the primary's does. */
static void fall_in_with_primary(Channel *channel)
{
    Script *script = &channel->script;
    Anchor anchor = channel->booking.anchor;

    anchor =
        anchor_advance(anchor, channel->plan->rota, Max(script->length_us, anchor.time_us + 1));
    script->length_us = anchor.time_us;
    script->segment_count = anchor.segment;
    script->joint = anchor.joint;
    script->discontinuity = anchor.discontinuity;
    channel->late_us = anchor.late_us;
    channel->anchor_is_due = false;
    write_until(channel, anchor.time_us + 1);
}

/* The script's first part stays, so that it is never empty. */
static void cut_script(Channel *channel, int64 offset)
{
    Script *script = &channel->script;
    int32 old_count = script->part_count;

    if (offset <= script->parts[0].offset || offset >= script->size)
        return;
    channel->late_us = script_part_at(script, offset)->late_us;
    script_truncate(script, offset);
    for (int32 i = script->part_count; i < old_count; i++)
        source_release(script->parts[i].source);
    stream_fit_script(channel->stream);
}

/* A placement that the plan no longer names will not do, as its space is about to be freed. */
static bool plays_just_so(const Channel *channel, Choice choice, const Part *part, int32 keyframe)
{
    const Source *source = part->source;

    return source_of(channel, choice)->placement->id == source->placement->id &&
           choice.item == part->item && choice.cut.first_keyframe == keyframe &&
           choice.cut.end_keyframe == part->cut.end_keyframe;
}

/* The first keyframe at which there is still time for a change, or else the script's end. */
static int64 place_for_change(const Script *script, int64 round)
{
    int64 soonest = script_offset_at(script, (round + CHANGE_LEAD_ROUNDS) * ROUND_US);

    return script_keyframe_from(script, soonest).offset;
}

/* A part that the new plan would play just so is left whole, and only what follows it is redone. */
static void take_up_new_plan(Channel *channel, int64 offset)
{
    const Script *script = &channel->script;
    const Part *part = script_part_at(script, offset);
    Cut played;
    Choice choice;

    if (offset == script->size)
        return;
    played = part_before(part, offset);
    choice =
        rota_choose(&channel->plan->rota, part->time_us + cut_length_us(played), part->late_us);
    if (!plays_just_so(channel, choice, part, played.end_keyframe))
    {
        cut_script(channel, offset);
        return;
    }
    cut_script(channel, part->offset + part->size);
    channel->late_us = choice.late_after_us;
}

/* Reading */

/* A unit that is still unread a round before it plays is given up on too: its disk has stalled. */
static const char *trouble_with_next_unit(const Channel *channel, int64 round)
{
    const Stream *stream = channel->stream;
    int64 step = script_step_at(&channel->script, stream->ready);

    if (stream->failure[0] != '\0' && stream->reading_count == 0)
        return stream->failure;
    if (step < channel->script.step_count && script_step(&channel->script, step).round <= round + 1)
        return stream->failure[0] != '\0' ? stream->failure : "it was not read in time";
    return NULL;
}

/* Gives up all that has not been sent, and goes on at a round. Viewers stay, and see a hole. */
static void leave_hole(Channel *channel, int64 until_round)
{
    Script *script = &channel->script;
    Stream *stream = channel->stream;

    cut_script(channel, script_keyframe_from(script, stream->released + 1).offset);
    script->length_us = Max(script->length_us, until_round * ROUND_US);
    channel->late_us = 0;
    as_run_break_off(&channel->as_run, stream);
    stream_count_late(stream, 1);
    broadcast_skip_to(stream, script->step_count);
    channel->anchor_is_due = true;
    if (channel->booking.follows)
        fall_in_with_primary(channel);
}

/* The streamer was held up, or the clock was set forward. */
static bool has_fallen_behind(const Channel *channel, int64 round)
{
    return channel->script.length_us <= round * ROUND_US ||
           channel->stream->ready < script_offset_at(&channel->script, round * ROUND_US);
}

static void pass_over_unreadable(Channel *channel, int64 round, const char *reason)
{
    Script *script = &channel->script;
    Stream *stream = channel->stream;
    const Part *part = script_part_at(script, stream->ready);
    Keyframe before = script_keyframe_before(script, stream->ready);
    Rota *rota = &channel->plan->rota;
    int64 *avoid_until_us =
        part->item != 0 ? &rota->avoid_items_until_us : &rota->avoid_filler_until_us;
    bool failed_again = before.time_us < *avoid_until_us + channel->retry_us;

    as_run_report_failure(stream, part, reason);
    channel->anchor_is_due |= !channel->booking.follows;
    channel->retry_us = failed_again ? Min(2 * channel->retry_us, USECS_PER_HOUR) : FIRST_RETRY_US;
    *avoid_until_us = Min(before.time_us + channel->retry_us, part->time_us + part->length_us);

    /* A group of pictures of which some has gone out cannot be taken back. */
    if (before.offset >= stream->released && before.offset > script->parts[0].offset)
        cut_script(channel, before.offset);
    else
        leave_hole(channel, round + 1);
}

/* Units on a stalled disk keep their memory, so past a few of them only the blank is played. */
static void avoid_disks_if_stalled(Channel *channel, int64 round)
{
    Rota *rota = &channel->plan->rota;
    int64 until_us = (round + READ_AHEAD_ROUNDS + 1) * ROUND_US;

    if (channel->stream->reading_count < MOST_STALLED_UNITS)
        return;
    rota->avoid_items_until_us = Max(rota->avoid_items_until_us, until_us);
    rota->avoid_filler_until_us = Max(rota->avoid_filler_until_us, until_us);
}

/* False if one of the step's disks has had its share of the round. */
static bool take_reads(Step step, int32 share, List **used)
{
    const Source *source = step.part->source;
    List *wanted = NIL;
    ListCell *cell;

    for (int32 i = 0; source->placement->bytes == NULL && i < step.part->map->geometry.cluster_size;
         i++)
    {
        Piece piece;
        int count = 0;

        (void)unit_map_piece(step.part->map, step.unit, i, &piece);
        foreach (cell, *used)
            count += lfirst(cell) == source->disks[piece.strip];
        if (count == share)
        {
            list_free(wanted);
            return false;
        }
        wanted = lappend(wanted, source->disks[piece.strip]);
    }
    *used = list_concat(*used, wanted);
    list_free(wanted);
    return true;
}

/* Edits in quick succession may take more memory than was booked, and then the window gives way. */
static bool make_room(Channel *channel, Step step, int64 round)
{
    Stream *stream = channel->stream;

    for (int64 kept = channel->booking.window_rounds; kept > 0; kept--)
    {
        if (stream->figures.memory + step_memory(step) <= channel->booking.memory)
            return true;
        broadcast_expire(stream, round - kept);
    }
    return false;
}

static void read_ahead(Channel *channel, int64 round)
{
    Stream *stream = channel->stream;
    List *used = NIL;

    while (stream->next_step < channel->script.step_count)
    {
        Step step = stream_next_step(stream);

        if (step.round > round + READ_AHEAD_ROUNDS || !make_room(channel, step, round) ||
            !take_reads(step, channel->booking.reads, &used) ||
            !stream_read_next(stream, step.round * ROUND_US + DUE_WITHIN_US, true))
            break;
    }
    list_free(used);
}

/* Anchors */

static void report_anchor(Channel *channel, int64 round)
{
    const Script *script = &channel->script;
    int64 offset = place_for_change(script, round);
    const Part *part = script_part_at(script, offset);
    Report report = {.kind = BOOKING_CHANNEL, .subject = channel->id, .status = "anchor"};

    if (part->clip == 0 && offset > part->offset)
        offset = part->offset + part->size;
    if (offset == script->size)
        return;
    report.anchor = anchor_at(script, offset);
    reports_add(&report);
    channel->anchor_is_due = false;
}

/* Viewers notice nothing if the past has been the same here. Otherwise they see a hole. */
static void follow_anchor(Channel *channel, int64 round)
{
    const Script *script = &channel->script;
    int64 soonest_us = Max((round + FOLLOW_LEAD_ROUNDS) * ROUND_US, script->parts[0].time_us);
    Anchor wanted = anchor_advance(channel->booking.anchor, channel->plan->rota, soonest_us);
    int64 offset;
    Anchor own;

    write_until(channel, wanted.time_us + 1);
    offset = script_keyframe_at_time(script, wanted.time_us + KEYFRAME_TOLERANCE_US).offset;
    if (offset > channel->stream->released)
        take_up_new_plan(channel, offset);
    write_until(channel, wanted.time_us + 1);

    own = anchor_at(script, Min(offset, script->size - 1));
    if (!anchors_agree(&own, &wanted))
        leave_hole(channel, round + CHANGE_LEAD_ROUNDS);
    channel->anchor_is_due = false;
}

/* Rounds */

static void forget_past_parts(Channel *channel)
{
    Script *script = &channel->script;

    while (script->part_count > 1 && script->parts[1].offset <= stream_start(channel->stream))
    {
        source_release(script->parts[0].source);
        script_forget_first(script);
    }
}

static void follow_destination(Channel *channel)
{
    const char *destination = channel->booking.destination;
    dlist_mutable_iter iter;

    if (strcmp(channel->sending_to, destination) == 0)
        return;
    dlist_foreach_modify (iter, &channel->stream->outlets)
    {
        Outlet *outlet = dlist_container(Outlet, node, iter.cur);

        if (outlet->kind == OUTLET_DATAGRAMS)
            outlet->drop(outlet);
    }
    strlcpy(channel->sending_to, destination, sizeof(channel->sending_to));
    if (destination[0] != '\0')
        datagrams_start(channel->stream, destination, 0,
                        script_keyframe_from(&channel->script, channel->stream->released).offset);
}

static void go_on_air(Channel *channel, int64 round)
{
    int64 starts_us = (round + CHANGE_LEAD_ROUNDS) * ROUND_US;

    channel->script.length_us = starts_us;
    channel->script.segment_count = starts_us / SEGMENT_NUMBER_US;
    channel->script.discontinuity = Max(round - DISCONTINUITY_EPOCH, 0);
    if (channel->booking.follows)
        fall_in_with_primary(channel);
    write_ahead(channel, round);
    channel->stream = stream_open(&channel->script, &channel->booking, starts_us);
    stream_pace(channel->stream, 0);
    channel->plan_changed = false;
}

static void run_round(Channel *channel, int64 round)
{
    const char *trouble;

    if (channel->stream == NULL)
        go_on_air(channel, round);
    channel->stream->peak_rate = channel->booking.peak_rate;
    stream_check_deadlines(channel->stream);
    as_run_update(&channel->as_run, channel->stream);

    if (has_fallen_behind(channel, round))
        leave_hole(channel, round + CHANGE_LEAD_ROUNDS);
    else if (channel->plan_changed)
        take_up_new_plan(channel, place_for_change(&channel->script, round));
    else if (channel->booking.follows && channel->anchor_is_due)
        follow_anchor(channel, round);
    channel->plan_changed = false;
    trouble = trouble_with_next_unit(channel, round);
    if (trouble != NULL)
        pass_over_unreadable(channel, round, trouble);
    avoid_disks_if_stalled(channel, round);
    write_ahead(channel, round);
    if (!channel->booking.follows)
    {
        channel->anchor_is_due |= round % ANCHOR_EVERY_ROUNDS == 0;
        if (channel->anchor_is_due)
            report_anchor(channel, round);
    }

    broadcast_expire(channel->stream, round - channel->booking.window_rounds);
    forget_past_parts(channel);
    read_ahead(channel, round);
    follow_destination(channel);
}

void channels_run_round(int64 round)
{
    HASH_SEQ_STATUS scan;
    Channel *channel;

    hash_seq_init(&scan, channels);
    while ((channel = hash_seq_search(&scan)) != NULL)
        if (round >= channel->booking.first_round)
            run_round(channel, round);
}
