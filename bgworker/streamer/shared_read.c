#include "postgres.h"

#include "bgworker/streamer/shared_read.h"
#include "bgworker/streamer/streams.h"
#include "bgworker/tables.h"

/* The steps of a whole clip are its units. */
typedef struct SharedRead
{
    int64 id;
    Booking booking;
    Speed retiming;
    Source *source;
    Stream *stream;
    int64 first_kept;
} SharedRead;

static HTAB *shared_reads;

void shared_reads_init(void)
{
    shared_reads = table_by_id("shared reads", sizeof(SharedRead));
}

static SharedRead *find(int64 id)
{
    return hash_search(shared_reads, &id, HASH_FIND, NULL);
}

void shared_reads_book(const Booking *booking)
{
    SharedRead *read = find(booking->subject);

    if (read == NULL)
    {
        /* The lanes of a damaged placement fail by themselves. */
        Source *source = sources_find(booked_parts(booking)->placement);

        if (source == NULL)
            return;
        read = hash_search(shared_reads, &booking->subject, HASH_ENTER, NULL);
        read->retiming = booked_parts(booking)->retiming;
        read->source = source_hold(source);
        read->stream = stream_open(&source->whole, booking, booking->starts_us);
        read->first_kept = Min(booking->first_unit, source->whole.step_count);
        stream_skip_to(read->stream, read->first_kept);
    }
    read->booking = *booking;
    read->booking.end_unit = (int32)Min(booking->end_unit, read->source->whole.step_count);
}

void shared_reads_withdraw(int64 id)
{
    SharedRead *read = find(id);

    if (read == NULL)
        return;
    stream_close(read->stream);
    source_release(read->source);
    hash_search(shared_reads, &id, HASH_REMOVE, NULL);
}

static int64 round_of(const SharedRead *read, int64 unit)
{
    return read->booking.first_round +
           shared_read_delay(unit, read->source->placement->map.geometry.stride, read->retiming);
}

static void drop_old_units(SharedRead *read, int64 round)
{
    if (round <= read->booking.whole_until)
        return;
    while (read->first_kept < Max(read->booking.end_unit, read->stream->next_step) &&
           round_of(read, read->first_kept) + read->booking.kept_rounds < round)
        read->first_kept++;
    stream_skip_to(read->stream, read->first_kept);
}

/* A read that was handed over late has missed rounds, and makes up for them in slack. */
static void read_due_units(SharedRead *read, int64 round)
{
    Stream *stream = read->stream;
    int64 due_us =
        read->booking.starts_us + (round - read->booking.first_round) * ROUND_US + DUE_WITHIN_US;

    while (stream->next_step < read->booking.end_unit && round_of(read, stream->next_step) <= round)
        if (!stream_read_next(stream, due_us, round_of(read, stream->next_step) == round))
            break;
}

void shared_reads_run_round(int64 round)
{
    HASH_SEQ_STATUS scan;
    SharedRead *read;

    hash_seq_init(&scan, shared_reads);
    while ((read = hash_seq_search(&scan)) != NULL)
    {
        drop_old_units(read, round);
        read_due_units(read, round);
    }
}

Supply shared_read_supply(int64 id, int32 unit)
{
    const SharedRead *read = find(id);

    if (read == NULL)
        return id == 0 ? SUPPLY_GONE : SUPPLY_NEXT;
    if (unit < read->first_kept)
        return SUPPLY_GONE;
    if (unit < read->stream->next_step)
        return SUPPLY_AT_HAND;
    return unit == read->stream->next_step ? SUPPLY_NEXT : SUPPLY_LATER;
}

bool shared_read_feed(int64 id, Stream *stream, int64 due_us)
{
    return stream_copy_next(stream, find(id)->stream, due_us);
}
