#include "postgres.h"

#include "bgworker/lane.h"
#include "bgworker/loop.h"
#include "bgworker/reports.h"
#include "bgworker/tables.h"

/* A player may ask for the next segments while it is still getting one. */
#define MOST_SEGMENTS_AT_ONCE 4

typedef enum Reader
{
    READER_NONE_YET,
    READER_VIEWER,
    READER_HLS,
} Reader;

struct Lane
{
    char token[TOKEN_LENGTH];
    Booking booking;
    Source *source; /* NULL once it has ended */
    Stream *stream; /* from its first round until it ends */
    Reader reader;
    Report report; /* the last one sent */
};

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
    return lane->source == NULL;
}

const MediaIndex *lane_index(const Lane *lane)
{
    return &lane->source->placement->index;
}

static void report(Lane *lane, const char *status, const char *reason)
{
    int64 late_units = lane->stream ? lane->stream->figures.late_units : lane->report.late_units;

    if (strcmp(lane->report.status, status) == 0 && lane->report.late_units == late_units)
        return;
    lane->report = (Report){.request = lane->booking.request, .late_units = late_units};
    strlcpy(lane->report.status, status, sizeof(lane->report.status));
    strlcpy(lane->report.reason, reason, sizeof(lane->report.reason));
    reports_add(&lane->report);
}

static void report_progress(Lane *lane)
{
    bool playing = lane->reader != READER_NONE_YET && wall_clock_us() >= lane->booking.starts_us;

    report(lane, playing ? "playing" : "accepted", "");
}

static void let_go(Lane *lane)
{
    if (lane->stream != NULL)
        stream_close(lane->stream);
    if (lane->source != NULL)
        source_release(lane->source);
    lane->stream = NULL;
    lane->source = NULL;
}

static void end(Lane *lane, const char *status, const char *reason)
{
    report(lane, status, reason);
    let_go(lane);
}

void lanes_book(const Booking *booking, Source *source)
{
    bool known;
    Lane *lane = hash_search(lanes, booking->token, HASH_ENTER, &known);

    if (known)
        return;
    lane->booking = *booking;
    lane->source = source == NULL ? NULL : source_hold(source);
    lane->stream = NULL;
    lane->reader = READER_NONE_YET;
    lane->report = (Report){
        .request = booking->request, .late_units = booking->late_units, .status = "accepted"};

    if (source == NULL)
        end(lane, "failed", "the placement of its clip is damaged");
    else if (booking->was_playing)
        end(lane, "failed", "the streamer was restarted while it played");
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

/* The rotation */

static const Geometry *geometry_of(const Lane *lane)
{
    return &lane->source->placement->map.geometry;
}

/* The rounds after which the lane is at the same disk again. See reel.lane_demands. */
static int64 cycle_of(const Lane *lane)
{
    const Geometry *geometry = geometry_of(lane);
    bool rotates =
        geometry->columns == geometry->unit_count || geometry->columns % column_step(geometry) == 0;

    return (int64)geometry->stride * (rotates ? column_step(geometry) : 1);
}

static int64 end_round(const Lane *lane)
{
    return lane->booking.first_round + lane->booking.steps * geometry_of(lane)->stride;
}

/* How far a read of the next unit in some round is behind that of a viewer who came on time. */
static int64 rounds_behind(const Lane *lane, int64 round)
{
    return round - lane->booking.first_round -
           (int64)lane->stream->next_unit * geometry_of(lane)->stride;
}

static int64 origin_if_read_in(const Lane *lane, int64 round)
{
    return lane->booking.starts_us + rounds_behind(lane, round) * ROUND_US;
}

static void read_if_in_phase(Lane *lane, int64 round)
{
    Stream *stream = lane->stream;
    int64 into_round_us = lane->booking.starts_us % ROUND_US;
    int units_booked = into_round_us == 0 ? 2 : 3;

    if (stream->next_unit == geometry_of(lane)->unit_count || round >= end_round(lane) ||
        stream->buffer_count >= units_booked || rounds_behind(lane, round) % cycle_of(lane) != 0)
        return;
    stream_postpone(stream, origin_if_read_in(lane, round));
    if (!stream_read_next(stream, (round + 1) * ROUND_US + into_round_us + DUE_WITHIN_US, true))
        stream_count_late(stream, 1);
}

/* The soonest clock on which the held units play, and then those that the lane goes on to read. */
static int64 soonest_origin(const Lane *lane, int32 unit)
{
    int64 cycle = cycle_of(lane);
    int64 stride = geometry_of(lane)->stride;
    int64 missed_us = wall_clock_us() - DUE_WITHIN_US - lane->booking.starts_us;
    int64 least_behind = (missed_us + ROUND_US - 1) / ROUND_US - unit * stride;
    int64 round = loop.round + 1;

    if (lane->stream->next_unit == geometry_of(lane)->unit_count)
        return lane->booking.starts_us + Max(least_behind, 0) * ROUND_US;

    /*
     * The first unit must be on its way before its buffer is needed for that read. A unit that
     * plays for several rounds may be read that many rounds, less one, ahead of its time.
     */
    while (rounds_behind(lane, round) % cycle != 0 ||
           rounds_behind(lane, round) + stride - 1 < least_behind)
        round++;
    return lane->booking.starts_us + Max(rounds_behind(lane, round), least_behind) * ROUND_US;
}

/* Readers */

static Outlet *oldest_outlet(Stream *stream)
{
    return dlist_is_empty(&stream->outlets) ? NULL
                                            : dlist_head_element(Outlet, node, &stream->outlets);
}

static void move_to(Stream *stream, int64 position)
{
    if (position < stream->index->size)
        stream_skip_to(stream, unit_map_unit_at(stream->map, position));
}

static void change_reader(Lane *lane, Reader reader)
{
    stream_drop_outlets(lane->stream);
    lane->reader = reader;
    report_progress(lane);
}

Stream *lane_admit_viewer(Lane *lane, int64 *position)
{
    Stream *stream = lane->stream;

    if (stream == NULL)
        return NULL;
    change_reader(lane, READER_VIEWER);

    *position = 0;
    if (wall_clock_us() > lane->booking.join_by_us)
        *position = media_index_keyframe(
                        stream->index, media_index_keyframe_before(stream->index, stream->left_at))
                        .offset;
    move_to(stream, *position);
    stream_pace(stream, soonest_origin(lane, unit_map_unit_at(stream->map, *position)));
    return stream;
}

Stream *lane_admit_segment(Lane *lane, int64 position)
{
    Stream *stream = lane->stream;
    int outlet_count = 0;
    dlist_iter iter;

    if (stream == NULL || wall_clock_us() < lane->booking.starts_us)
        return NULL;
    if (lane->reader != READER_HLS)
        change_reader(lane, READER_HLS);

    dlist_foreach (iter, &stream->outlets)
        outlet_count++;
    if (outlet_count == MOST_SEGMENTS_AT_ONCE)
        oldest_outlet(stream)->drop(oldest_outlet(stream));
    else if (outlet_count == 0)
        move_to(stream, position);
    stream_release_as_read(stream);
    return stream;
}

/* Why a lane with no outlet is over: "" if it simply played to its end, NULL if it is not over. */
static const char *reason_to_finish(const Lane *lane)
{
    const Stream *stream = lane->stream;
    const Booking *booking = &lane->booking;
    int64 now_us = wall_clock_us();
    int64 idle_us = now_us - stream->left_us;
    bool reached_end = stream->left_at == stream->index->size;
    int64 patience_us = booking->join_by_us - booking->starts_us;

    if (lane->reader == READER_NONE_YET)
        return now_us > booking->join_by_us ? "no viewer came within the grace time" : NULL;

    /* An HLS player keeps no connection, so a pause looks the same as leaving. */
    if (lane->reader == READER_HLS && reached_end)
        return idle_us > stream->index->longest_segment_us + ROUND_US ? "" : NULL;
    if (lane->reader == READER_HLS)
        patience_us = (booking->steps - stream->map->geometry.unit_count) *
                      stream->map->geometry.stride * ROUND_US;
    if (reached_end)
        return "";
    return idle_us > patience_us ? "the viewer left" : NULL;
}

static void run_round(Lane *lane, int64 round)
{
    Stream *stream = lane->stream;
    Outlet *outlet = oldest_outlet(stream);
    const char *reason = outlet == NULL ? reason_to_finish(lane) : NULL;

    stream_check_deadlines(stream);
    report_progress(lane);

    if (stream->failure[0] != '\0')
        end(lane, "failed", stream->failure);
    else if (reason != NULL)
        end(lane, "finished", reason);
    else if (round > end_round(lane) && stream->figures.late_units > 0)
        end(lane, "failed", "its reservation ran out after late reads");
    else if (round > end_round(lane))
        end(lane, "finished", "the viewer used up the pause budget");
    else
    {
        if (outlet == NULL && lane->reader == READER_VIEWER)
            stream_withhold(stream);
        move_to(stream, outlet != NULL ? outlet->position : stream->left_at);
        read_if_in_phase(lane, round);
    }
}

/* A lane cannot end in its first round, since a viewer who is waiting for it has yet to enter. */
static void begin(Lane *lane, int64 round)
{
    lane->stream = stream_open(lane->source, &lane->booking, lane->booking.starts_us);
    read_if_in_phase(lane, round);
}

void lanes_run_round(int64 round)
{
    HASH_SEQ_STATUS scan;
    Lane *lane;

    hash_seq_init(&scan, lanes);
    while ((lane = hash_seq_search(&scan)) != NULL)
    {
        if (lane_has_ended(lane) || round < lane->booking.first_round)
            continue;
        if (lane->stream == NULL)
            begin(lane, round);
        else
            run_round(lane, round);
    }
}
