#include "postgres.h"

#include "bgworker/streamer/lane_reads.h"
#include "bgworker/streamer/lane_script.h"
#include "bgworker/streamer/loop.h"
#include "bgworker/streamer/outlet.h"
#include "bgworker/streamer/reports.h"
#include "bgworker/streamer/streams.h"
#include "bgworker/tables.h"

/* A player may ask for the next segments while it is still getting one. */
#define MOST_SEGMENTS_AT_ONCE 4

static HTAB *lanes;

void lanes_init(void)
{
    lanes = table_by_key("lanes", TOKEN_LENGTH, sizeof(Lane));
}

Lane *lanes_find(const char *token)
{
    return hash_search(lanes, token, HASH_FIND, NULL);
}

bool lane_has_ended(const Lane *lane)
{
    return lane->has_ended;
}

const Script *lane_script(const Lane *lane)
{
    return lane->script.part_count > 0 ? &lane->script : NULL;
}

static const char *standing_of(const Lane *lane)
{
    if (!lane->booking.shares || lane->reader == READER_NONE_YET)
        return "";
    return lane->stranded ? "stranded" : lane->reader == READER_HLS ? "hls" : "viewer";
}

static void report(Lane *lane, const char *status, const char *reason)
{
    int64 late_units = lane->stream ? lane->stream->figures.late_units : lane->report.late_units;

    if (strcmp(lane->report.status, status) == 0 && lane->report.late_units == late_units &&
        strcmp(lane->report.standing, standing_of(lane)) == 0)
        return;
    strlcpy(lane->report.standing, standing_of(lane), sizeof(lane->report.standing));
    lane->report.late_units = late_units;
    strlcpy(lane->report.status, status, sizeof(lane->report.status));
    strlcpy(lane->report.reason, reason, sizeof(lane->report.reason));
    reports_add(&lane->report);
}

static bool is_interrupted(const Lane *lane)
{
    return lane->return_by_us != 0 && lane->reader == READER_NONE_YET;
}

static void report_progress(Lane *lane)
{
    bool playing = lane->reader != READER_NONE_YET &&
                   (wall_clock_us() >= lane->booking.starts_us || lane->head_start.memory > 0);

    report(lane, playing ? "playing" : is_interrupted(lane) ? "interrupted" : "accepted", "");
}

static void let_go(Lane *lane)
{
    head_start_end(&lane->head_start);
    if (lane->stream != NULL)
        stream_close(lane->stream);
    lane->stream = NULL;
    lane_script_free(&lane->script);
    lane_script_free(&lane->sequel);
    lane->has_ended = true;
}

static void end(Lane *lane, const char *status, const char *reason)
{
    report(lane, status, reason);
    let_go(lane);
}

static Outlet *oldest_outlet(Stream *stream)
{
    return dlist_is_empty(&stream->outlets) ? NULL
                                            : dlist_head_element(Outlet, node, &stream->outlets);
}

/* Where its reader is, or was last. */
static int64 reader_position(const Lane *lane)
{
    const Outlet *outlet = oldest_outlet(lane->stream);

    return outlet != NULL ? outlet->position : lane->stream->left_at;
}

static void adopt_sequel(Lane *lane)
{
    Outlet *outlet = lane->stream == NULL ? NULL : oldest_outlet(lane->stream);

    lane_script_free(&lane->script);
    lane->script = lane->sequel;
    lane->sequel = (Script){0};
    if (outlet != NULL && outlet->kind == OUTLET_VIEWER)
        outlet->end = lane->script.size;
}

/* A change of speed or a merge lies some rounds ahead, so the viewer notices no change of script.
 */
static void rewrite_script(Lane *lane, const Booking *booking)
{
    Stream *stream = lane->stream;
    int64 same;

    lane_script_free(&lane->sequel);
    if (!lane_script_write(&lane->sequel, booking))
    {
        end(lane, "failed", "the placement of its clip is damaged");
        return;
    }
    same = lane_script_shared_size(&lane->script, &lane->sequel);
    if (stream != NULL && same < Max(stream->released, reader_position(lane)))
        return;
    adopt_sequel(lane);
    if (stream != NULL)
        stream_follow_script(stream, same);
}

void lanes_book(const Booking *booking)
{
    bool known;
    Lane *lane = hash_search(lanes, booking->token, HASH_ENTER, &known);

    if (!known)
    {
        memset(&lane->booking, 0, sizeof(Lane) - offsetof(Lane, booking));
        lane->report = (Report){.kind = BOOKING_REQUEST,
                                .subject = booking->subject,
                                .late_units = booking->late_units,
                                .status = "accepted"};
    }

    bool was_sharing = lane->booking.shares;

    lane->seeking |= booking->seek_count != lane->booking.seek_count;
    lane->stranded &= booking->shares;
    lane->booking = *booking;
    if (booking->shares)
        lane->booking.cycle = 1;
    if (was_sharing && lane_script(lane) != NULL)
        rewrite_script(lane, booking);
    if (lane->has_ended || lane_script(lane) != NULL || booking->part_count == 0)
        return;

    if (!lane_script_write(&lane->script, booking))
        end(lane, "failed", "the placement of its clip is damaged");
    else if (booking->was_playing)
    {
        lane->return_by_us = wall_clock_us() + ROUND_US + booking->join_by_us - booking->starts_us;
        lane->report.start_us = booking->resume_us;
        lane->seeking = false;
    }
    else if (wall_clock_us() > booking->join_by_us + ROUND_US)
        end(lane, "failed", "the streamer was not running at its time");
}

void lanes_withdraw(const char *token)
{
    Lane *lane = lanes_find(token);

    if (lane == NULL)
        return;
    let_go(lane);
    hash_search(lanes, token, HASH_REMOVE, NULL);
}

void lanes_report_all(void)
{
    HASH_SEQ_STATUS scan;
    Lane *lane;

    hash_seq_init(&scan, lanes);
    while ((lane = hash_seq_search(&scan)) != NULL)
        if (lane->stream != NULL || lane_has_ended(lane))
            reports_add(&lane->report);
}

/* Readers */

static int64 cue(Stream *stream, Keyframe keyframe)
{
    stream_withhold(stream);
    stream_move_to(stream, keyframe.offset);
    stream_rewind(stream, keyframe.time_us / ROUND_US);
    return keyframe.offset;
}

/* The first, until there is a seek. */
static Keyframe sought_keyframe(const Lane *lane)
{
    return script_keyframe_at_time(&lane->script, lane->booking.seek_us);
}

/*
 * Goes back to the last keyframe, in a script that differs in what has been sent. As with a seek, a
 * viewer must first have had all that was released.
 */
static void jump_to_sequel(Lane *lane)
{
    Stream *stream = lane->stream;
    Keyframe keyframe;

    if (lane->sequel.part_count == 0)
        return;
    stream_withhold(stream);
    if (lane->reader == READER_HLS)
        stream_drop_outlets(stream);

    Outlet *viewer = oldest_outlet(stream);

    if (viewer != NULL && viewer->position < stream->released)
        return;
    keyframe = lane_script_translate(&lane->script, reader_position(lane), &lane->sequel);
    adopt_sequel(lane);
    stream_start_over(stream, keyframe.offset);
    cue(stream, keyframe);
    if (viewer != NULL)
        viewer->position = keyframe.offset;
}

static void change_reader(Lane *lane, Reader reader)
{
    stream_drop_outlets(lane->stream);
    lane->reader = reader;
    lane->stream->has_one_viewer = reader == READER_VIEWER;
    report_progress(lane);
}

static Stream *admit_ahead_of_time(Lane *lane, int64 *position)
{
    lane->stream = head_start_take(&lane->head_start, &lane->script, &lane->booking);
    if (lane->stream == NULL)
        return NULL;
    change_reader(lane, READER_VIEWER);
    *position = cue(lane->stream, sought_keyframe(lane));
    stream_pace(lane->stream, lane->head_start.origin_us);
    return lane->stream;
}

Stream *lane_admit_viewer(Lane *lane, int64 *position)
{
    Stream *stream = lane->stream;

    if (stream == NULL)
        return admit_ahead_of_time(lane, position);
    change_reader(lane, READER_VIEWER);
    jump_to_sequel(lane);

    if (lane->seeking || (wall_clock_us() <= lane->booking.join_by_us && lane->return_by_us == 0))
        *position = cue(stream, sought_keyframe(lane));
    else
        *position = cue(stream, script_keyframe_before(&lane->script, stream->left_at));
    lane->seeking = false;
    if (!lane->booking.paused)
        lane_play(lane);
    return stream;
}

/*
 * A player begins as soon as it has one segment, and the next is read only as fast as that one
 * plays. So the last packet of the first waits for the round after it is read, which puts the lane
 * a round ahead of the player. To wait longer would take more than the lane's two units.
 */
static int64 limit_for_first(const Stream *stream, Segment segment)
{
    int64 end = segment.offset + segment.size;

    return end < stream_end(stream) ? end - TS_PACKET_BYTES : NO_LIMIT;
}

/* Whether the first segment is read, and the disks come round before what is held runs short. */
static bool can_keep_ahead_of_player(const Lane *lane, int64 round)
{
    const Stream *stream = lane->stream;
    int64 wait = 0;

    if (stream->ready <= stream->limit)
        return false;
    if (lane_has_read_all(lane))
        return true;

    while (!lane_is_in_phase(lane, round + wait))
        wait++;

    int64 end_us = script_keyframe_from(&lane->script, stream->limit).time_us;

    return wait == 0 || end_us + wait * ROUND_US < stream_next_step(stream).round * ROUND_US;
}

Stream *lane_admit_segment(Lane *lane, Segment segment)
{
    Stream *stream = lane->stream;
    int outlet_count = 0;
    dlist_iter iter;

    if (stream == NULL || wall_clock_us() < lane->booking.starts_us)
        return NULL;

    bool follows_on = lane->reader == READER_HLS && segment.offset == stream->left_at;

    if (lane->reader != READER_HLS)
        change_reader(lane, READER_HLS);

    dlist_foreach (iter, &stream->outlets)
        outlet_count++;
    if (outlet_count == MOST_SEGMENTS_AT_ONCE)
        oldest_outlet(stream)->drop(oldest_outlet(stream));
    else if (outlet_count == 0)
        stream_move_to(stream, segment.offset);
    stream_release_as_read(
        stream, outlet_count == 0 && !follows_on ? limit_for_first(stream, segment) : NO_LIMIT);
    return stream;
}

/* Why a lane with no outlet is over: "" if it simply played to its end, NULL if it is not over. */
static const char *reason_to_finish(const Lane *lane)
{
    const Stream *stream = lane->stream;
    const Booking *booking = &lane->booking;
    int64 now_us = wall_clock_us();
    int64 idle_us = now_us - stream->left_us;
    bool reached_end = stream->left_at == stream_end(stream);
    int64 patience_us = booking->join_by_us - booking->starts_us;

    if (is_interrupted(lane))
        return now_us > lane->return_by_us && !booking->paused
                   ? "the streamer was restarted, and the viewer did not come back"
                   : NULL;
    if (lane->reader == READER_NONE_YET)
        return now_us > booking->join_by_us ? "no viewer came within the grace time" : NULL;

    /* An HLS player keeps no connection, so a pause looks the same as leaving. */
    if (lane->reader == READER_HLS && reached_end)
        return idle_us > lane->script.longest_segment_us + ROUND_US ? "" : NULL;
    if (lane->reader == READER_HLS || booking->paused)
        patience_us = booking->rounds * ROUND_US - lane->script.length_us;
    if (reached_end)
        return "";
    return idle_us > patience_us ? "the viewer left" : NULL;
}

/* A viewer jumps only when it has had all that was released, since that ends with a whole frame. */
static void steer_viewer(Lane *lane, Outlet *viewer)
{
    Stream *stream = lane->stream;

    if (viewer == NULL || lane->booking.paused || lane->seeking)
        stream_withhold(stream);
    if (viewer != NULL && lane->seeking && viewer->position >= stream->released)
    {
        viewer->position = cue(stream, sought_keyframe(lane));
        lane->seeking = false;
    }
}

static void move_bookmark(Lane *lane)
{
    if (!lane->seeking)
        lane->stream->figures.bookmark =
            (Bookmark){script_keyframe_before(&lane->script, reader_position(lane)).time_us,
                       lane->booking.seek_count};
}

static void run_round(Lane *lane, int64 round)
{
    Stream *stream = lane->stream;
    Outlet *outlet = oldest_outlet(stream);
    const char *reason = outlet == NULL ? reason_to_finish(lane) : NULL;
    bool player_may_begin = lane->reader == READER_HLS && can_keep_ahead_of_player(lane, round);

    /* One that was interrupted may be about to be booked for longer. */
    bool has_run_out = round > lane_end_round(lane) && wall_clock_us() > lane->return_by_us;

    if (round > lane->head_start.memory_until && stream->figures.memory <= lane->booking.memory)
        head_start_end(&lane->head_start);
    stream_check_deadlines(stream);
    report_progress(lane);

    if (stream->failure[0] != '\0')
        end(lane, "failed", stream->failure);
    else if (reason != NULL)
        end(lane, is_interrupted(lane) ? "failed" : "finished", reason);
    else if (has_run_out && lane->return_by_us != 0)
        end(lane, "failed", "its reservation ran out after a restart");
    else if (has_run_out && stream->figures.late_units > 0)
        end(lane, "failed", "its reservation ran out after late reads");
    else if (has_run_out)
        end(lane, "finished", "the viewer used up the pause budget");
    else
    {
        if (lane->reader == READER_VIEWER)
            steer_viewer(lane, outlet);
        stream_move_to(stream, reader_position(lane));
        move_bookmark(lane);
        lane->stranded |= outlet != NULL && lane_is_out_of_reach(lane);
        report_progress(lane);
        lane_read_if_in_phase(lane, round);
        if (lane->reader == READER_VIEWER && outlet != NULL && stream->pacing == PACING_WITHHELD &&
            !lane->booking.paused && !lane->seeking)
            lane_play(lane);
        if (player_may_begin)
            stream_release_as_read(stream, NO_LIMIT);
    }
}

static void resume(Lane *lane)
{
    Keyframe keyframe = script_keyframe_at_time(&lane->script, lane->report.start_us);

    stream_start_over(lane->stream, keyframe.offset);
    cue(lane->stream, keyframe);
    move_bookmark(lane);
    report_progress(lane);
}

/* A lane cannot end in its first round, since a viewer who is waiting for it has yet to enter. */
static void begin(Lane *lane, int64 round)
{
    head_start_end(&lane->head_start);
    lane->stream = stream_open(&lane->script, &lane->booking, lane->booking.starts_us);
    if (is_interrupted(lane))
        resume(lane);
    lane_read_if_in_phase(lane, round);
}

void lanes_run_round(int64 round)
{
    HASH_SEQ_STATUS scan;
    Lane *lane;

    hash_seq_init(&scan, lanes);
    while ((lane = hash_seq_search(&scan)) != NULL)
    {
        if (lane_script(lane) == NULL || round < lane->booking.first_round)
            continue;
        if (lane->stream == NULL)
            begin(lane, round);
        else
        {
            jump_to_sequel(lane);
            if (lane->sequel.part_count == 0 || round > lane_end_round(lane))
                run_round(lane, round);
        }
    }
}
