#include <stdlib.h>

#include <bitstream/mpeg/pes.h>
#include <bitstream/mpeg/ts.h>

#include "storage/media/splice.h"

#define CONTINUITY_MASK 0x0f

/* Containers may round both a decode time and a shown time to a millisecond. */
#define LEAD_TOLERANCE_US 2000

/* Wall-clock times are shifts too, so the product must not be formed in microseconds. */
static int64_t ticks_in(int64_t us)
{
    int64_t common = 10000;
    int64_t scaled = us * (TRANSPORT_HZ / common);
    int64_t half = 1000000 / common / 2;

    return (scaled + (scaled < 0 ? -half : half)) / (1000000 / common);
}

int64_t cut_length_us(Cut cut)
{
    return media_index_splice_point(cut.index, cut.end_keyframe).shown_us -
           media_index_splice_point(cut.index, cut.first_keyframe).shown_us;
}

Splice splice_after(Joint *joint, Cut cut, int64_t time_us)
{
    return splice_at_speed(joint, cut, time_us, SPEED_NORMAL);
}

Splice splice_at_speed(Joint *joint, Cut cut, int64_t time_us, Speed speed)
{
    SplicePoint first = media_index_splice_point(cut.index, cut.first_keyframe);
    SplicePoint end = media_index_splice_point(cut.index, cut.end_keyframe);
    Splice splice = {.shift_us = time_us - first.time_us,
                     .end_ticks = ticks_in(first.time_us + cut_length_us(cut)),
                     .near_us = end.time_us,
                     .speed = speed,
                     .first_us = first.time_us,
                     .first_shown_us = first.shown_us};

    for (int slot = 0; slot < SLOT_FIRST_SOUND + cut.index->sound_track_count; slot++)
    {
        splice.continuity_shift[slot] =
            (joint->continuity[slot] - first.continuity[slot]) & CONTINUITY_MASK;
        joint->continuity[slot] =
            (end.continuity[slot] + splice.continuity_shift[slot]) & CONTINUITY_MASK;
    }
    return splice;
}

int64_t splice_stream_us(const Splice *splice, int64_t rendition_us)
{
    return splice->first_us + splice->shift_us +
           speed_takes(splice->speed, rendition_us - splice->first_us);
}

int64_t splice_rendition_us(const Splice *splice, int64_t stream_us)
{
    return splice->first_us +
           speed_covers(splice->speed, stream_us - splice->shift_us - splice->first_us);
}

int32_t last_point_for_retiming(const MediaIndex *index)
{
    SplicePoint first = media_index_splice_point(index, 0);

    /* Without a picture, only one track can be cut at the same places at every speed. */
    if (!first.has_picture && (index->picture_end_us > 0 || index->sound_track_count > 1))
        return 0;
    for (int32_t number = 1; number < index->keyframe_count; number++)
    {
        SplicePoint point = media_index_splice_point(index, number);

        if (point.has_picture != first.has_picture ||
            llabs((point.shown_us - point.time_us) - (first.shown_us - first.time_us)) >
                LEAD_TOLERANCE_US)
            return number - 1;
    }
    return index->keyframe_count;
}

/* SLOT_COUNT for a PID that no rendition has. */
static int slot_of(uint16_t pid)
{
    if (pid >= TRANSPORT_PICTURE_PID &&
        pid < TRANSPORT_FIRST_SOUND_PID + TRANSPORT_MAX_SOUND_TRACKS)
        return SLOT_PICTURE + (pid - TRANSPORT_PICTURE_PID);
    if (pid == TRANSPORT_PMT_PID)
        return SLOT_PMT;
    return pid == 0 ? SLOT_PAT : SLOT_COUNT;
}

static uint64_t shifted(uint64_t timestamp, int64_t shift_ticks)
{
    return (timestamp + (uint64_t)shift_ticks) & TRANSPORT_TIMESTAMP_MASK;
}

/* Of all the times that a timestamp may stand for, the one within half a wrap of the splice's. */
static int64_t unwrapped(const Splice *splice, uint64_t timestamp)
{
    int64_t earliest = ticks_in(splice->near_us) - TRANSPORT_TIMESTAMP_MASK / 2;

    return earliest + (int64_t)shifted(timestamp, -earliest);
}

/* A timestamp at the cut's speed, counted from a time that stays as it is. It is not yet shifted.
 */
static int64_t retimed(const Splice *splice, uint64_t timestamp, int64_t fixed_ticks)
{
    return fixed_ticks + speed_takes(splice->speed, unwrapped(splice, timestamp) - fixed_ticks);
}

/* The last sound of a rendition is sent after the next cut's first picture is due to be. */
static void shift_clock(const Splice *splice, uint8_t *packet, int64_t shift_ticks)
{
    uint64_t clock = tsaf_get_pcr(packet);
    uint64_t past_end = shifted(clock, 1 - splice->end_ticks);
    bool is_near_end = splice->end_ticks - ticks_in(splice->near_us) < TRANSPORT_TIMESTAMP_MASK / 2;

    if (is_near_end && past_end < (uint64_t)(10 * TRANSPORT_HZ))
        clock -= past_end;
    tsaf_set_pcr(packet, shifted(retimed(splice, clock, ticks_in(splice->first_us)), shift_ticks));
}

/*
 * Decoding and showing are each retimed from their own start. That keeps the time between them at
 * every keyframe, so that pictures follow each other evenly where the speed changes.
 */
static void shift_timestamps(const Splice *splice, uint8_t *pes, int64_t shift_ticks)
{
    if (!pes_validate(pes) || !pes_validate_header(pes) || !pes_has_pts(pes))
        return;

    int64_t shown =
        retimed(splice, pes_get_pts(pes), ticks_in(splice->first_shown_us) + TRANSPORT_DELAY);

    if (pes_has_dts(pes))
    {
        int64_t decoded =
            retimed(splice, pes_get_dts(pes), ticks_in(splice->first_us) + TRANSPORT_DELAY);

        if (splice->speed == SPEED_SLOW && decoded > shown)
            decoded = shown;
        pes_set_dts(pes, shifted(decoded, shift_ticks));
    }
    pes_set_pts(pes, shifted(shown, shift_ticks));
}

void splice_packet(const Splice *splice, uint8_t *packet)
{
    int slot = slot_of(ts_get_pid(packet));
    int64_t shift_ticks = ticks_in(splice->shift_us);
    int payload = TS_HEADER_SIZE;

    if (slot == SLOT_COUNT)
        return;
    ts_set_cc(packet, (ts_get_cc(packet) + splice->continuity_shift[slot]) & CONTINUITY_MASK);

    if (ts_has_adaptation(packet))
    {
        if (ts_get_adaptation(packet) >= TS_HEADER_SIZE_PCR - TS_HEADER_SIZE - 1 &&
            tsaf_has_pcr(packet))
            shift_clock(splice, packet, shift_ticks);
        payload += 1 + ts_get_adaptation(packet);
    }
    if (slot >= SLOT_PICTURE && ts_get_unitstart(packet) && ts_has_payload(packet) &&
        payload + PES_HEADER_SIZE_PTS <= TS_SIZE &&
        (!pes_has_dts(packet + payload) || payload + PES_HEADER_SIZE_PTSDTS <= TS_SIZE))
        shift_timestamps(splice, packet + payload, shift_ticks);
}
