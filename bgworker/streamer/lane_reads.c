#include "postgres.h"

#include "bgworker/streamer/lane_reads.h"
#include "bgworker/streamer/loop.h"
#include "bgworker/streamer/shared_read.h"

int64 lane_end_round(const Lane *lane)
{
    return lane->booking.first_round + lane->booking.rounds;
}

bool lane_has_read_all(const Lane *lane)
{
    return lane->stream->next_step == lane->script.step_count;
}

/* How far a read of the next step in some round is behind that of a viewer who came on time. */
static int64 rounds_behind(const Lane *lane, int64 round)
{
    return round - lane->booking.first_round - stream_next_step(lane->stream).round;
}

static bool has_room(const Lane *lane)
{
    const HeadStart *start = &lane->head_start;

    return lane->stream->figures.memory + step_memory(stream_next_step(lane->stream)) <=
           lane->booking.memory + (loop.round <= start->memory_until ? start->memory : 0);
}

bool lane_is_in_phase(const Lane *lane, int64 round)
{
    const Booking *booking = &lane->booking;
    int64 origin = booking->reads_from != 0 ? booking->reads_from : booking->first_round;

    return round >= origin &&
           (round - origin - stream_next_step(lane->stream).round) % booking->cycle == 0;
}

static Supply supply_of_next(const Lane *lane)
{
    if (!lane->booking.shares || lane_has_read_all(lane))
        return SUPPLY_AT_HAND;

    Step step = stream_next_step(lane->stream);

    return shared_read_supply(step.part->item, step.unit);
}

bool lane_is_out_of_reach(const Lane *lane)
{
    Supply supply = supply_of_next(lane);

    return supply == SUPPLY_GONE || (supply == SUPPLY_LATER && lane->reader == READER_HLS &&
                                     rounds_behind(lane, loop.round) < 0);
}

static bool fetch_next(Lane *lane, int64 due_us)
{
    if (lane->booking.shares)
        return shared_read_feed(stream_next_step(lane->stream).part->item, lane->stream, due_us);
    return stream_read_next(lane->stream, due_us, true);
}

void lane_read_if_in_phase(Lane *lane, int64 round)
{
    Stream *stream = lane->stream;
    int64 due_us =
        lane->booking.starts_us + (round - lane->booking.first_round) * ROUND_US + DUE_WITHIN_US;

    if (round >= lane_end_round(lane) || lane_has_read_all(lane) || !lane_is_in_phase(lane, round))
        return;

    int64 behind = rounds_behind(lane, round);

    /* A sharer that was shown slow gets ahead, and may then copy a unit that a disk still has. */
    if (lane->booking.shares && behind < 0)
        due_us -= behind * ROUND_US;

    while (!lane_has_read_all(lane) && rounds_behind(lane, round) == behind && has_room(lane) &&
           supply_of_next(lane) == SUPPLY_AT_HAND)
    {
        lane->behind = behind;
        stream_postpone(stream, lane->booking.starts_us + behind * ROUND_US);
        if (!fetch_next(lane, due_us))
        {
            stream_count_late(stream, 1);
            return;
        }
    }

    /* A shared read that has yet to get to a unit whose time it is has broken the promise. */
    if (!lane_has_read_all(lane) && rounds_behind(lane, round) == 0 &&
        stream->pacing == PACING_BY_CLOCK && supply_of_next(lane) != SUPPLY_AT_HAND &&
        supply_of_next(lane) != SUPPLY_GONE)
        stream_count_late(stream, 1);
}

void lane_play(Lane *lane)
{
    const Script *script = &lane->script;
    int64 missed_us = wall_clock_us() - DUE_WITHIN_US - lane->booking.starts_us;
    int64 behind = (Max(missed_us, 0) + ROUND_US - 1) / ROUND_US - lane->stream->next_round;

    /* A unit that plays for several rounds may be read that many, less one, ahead of its time. */
    int64 leeway = script->part_count == 1 ? script->parts[0].map->geometry.stride - 1 : 0;
    int64 round = loop.round + 1;

    if (lane_is_out_of_reach(lane))
        return;

    /* A read has the whole of its round, even if it is the last. */
    if (lane->stream->reading_count > 0)
        behind = Max(behind, lane->behind);
    if (!lane_has_read_all(lane))
    {
        /* What is held must be on its way before its memory is needed for the next read. */
        while (!lane_is_in_phase(lane, round) || rounds_behind(lane, round) + leeway < behind)
            round++;
        behind = Max(behind, rounds_behind(lane, round));
    }
    stream_pace(lane->stream, lane->booking.starts_us + behind * ROUND_US);
}
