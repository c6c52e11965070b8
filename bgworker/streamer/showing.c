#include "postgres.h"

#include "bgworker/delivery/datagrams.h"
#include "bgworker/streamer/broadcast.h"
#include "bgworker/streamer/loop.h"
#include "bgworker/streamer/reports.h"
#include "bgworker/streamer/showing.h"
#include "bgworker/streamer/streams.h"
#include "bgworker/tables.h"

/* After a hitch, this many units may be fetched in slack. A longer gap is skipped. */
#define MOST_UNITS_TO_CATCH_UP 3

typedef struct Airing
{
    Booking booking; /* its id comes first, and is the key */
    Source *source;
    int64 next_run; /* the first whose showing has not been opened */
} Airing;

static HTAB *airings;
static HTAB *showings;

void showings_init(void)
{
    airings = table_by_id("airings", sizeof(Airing));
    showings = table_by_key("showings", sizeof(ShowingKey), sizeof(Showing));
}

Showing *showings_find(ShowingKey key)
{
    return hash_search(showings, &key, HASH_FIND, NULL);
}

/* Airings */

static int64 start_of_run(const Airing *airing, int64 run)
{
    return airing->booking.first_round + 1 + run * airing->booking.period;
}

/* The first run that starts in a round or later. It may be past the last. */
static int64 run_from(const Airing *airing, int64 round)
{
    int64 after_first = round - start_of_run(airing, 0);

    return after_first <= 0 ? 0 : (after_first - 1) / airing->booking.period + 1;
}

static bool airing_has(const Airing *airing, ShowingKey key)
{
    int64 run = run_from(airing, key.start_round);

    return airing->booking.subject == key.program && run < airing->booking.runs &&
           start_of_run(airing, run) == key.start_round;
}

/* With c showings running at once, each goes on the channel after that of the one before. */
static int64 channel_count(const Airing *airing)
{
    return (placement_rounds(airing->source->placement) - 1) / airing->booking.period + 1;
}

static int64 showing_channel(const Airing *airing, int64 start_round)
{
    return start_round / airing->booking.period % channel_count(airing);
}

bool showing_is_to_come(ShowingKey key)
{
    HASH_SEQ_STATUS scan;
    Airing *airing;

    hash_seq_init(&scan, airings);
    while ((airing = hash_seq_search(&scan)) != NULL)
        if (airing_has(airing, key) && run_from(airing, key.start_round) >= airing->next_run)
        {
            hash_seq_term(&scan);
            return true;
        }
    return false;
}

const char *showing_signing_key(ShowingKey key)
{
    const Showing *showing = showings_find(key);
    HASH_SEQ_STATUS scan;
    const Airing *airing;

    if (showing != NULL)
    {
        airing = hash_search(airings, &showing->booking, HASH_FIND, NULL);
        return airing->booking.token;
    }
    hash_seq_init(&scan, airings);
    while ((airing = hash_seq_search(&scan)) != NULL)
        if (airing->booking.subject == key.program)
        {
            hash_seq_term(&scan);
            return airing->booking.token;
        }
    return "";
}

/* In its last round, a showing has too little left to be worth sending a newcomer to. */
static bool can_be_joined(ShowingKey key, bool by_hls)
{
    const Showing *showing = showings_find(key);
    const Stream *stream = showing == NULL ? NULL : showing->stream;

    if (showing == NULL || showing->state != SHOWING_PLAYING)
        return false;
    if (by_hls)
        return broadcast_has_playlist(stream);
    return stream->released < stream_end(stream) &&
           broadcast_join_position(stream) < stream_end(stream);
}

int64 showings_current(int64 program, int64 channel, bool by_hls)
{
    int64 newest_open = NO_SHOWING;
    int64 next_to_open = PG_INT64_MAX;
    HASH_SEQ_STATUS scan;
    Airing *airing;

    hash_seq_init(&scan, airings);
    while ((airing = hash_seq_search(&scan)) != NULL)
    {
        int64 first;

        if (airing->booking.subject != program)
            continue;
        first = run_from(airing, loop.round + 1 - placement_rounds(airing->source->placement));
        for (int64 run = first; run < Min(airing->booking.runs, first + 2 * channel_count(airing));
             run++)
        {
            ShowingKey key = {program, start_of_run(airing, run)};

            if (channel != ANY_CHANNEL && showing_channel(airing, key.start_round) != channel)
                continue;
            if (can_be_joined(key, by_hls))
                newest_open = Max(newest_open, key.start_round);
            else if (by_hls || key.start_round >= loop.round)
                next_to_open = Min(next_to_open, key.start_round);
        }
    }
    return newest_open == NO_SHOWING && next_to_open != PG_INT64_MAX ? next_to_open : newest_open;
}

/* Showings */

static void report(const Showing *showing, const char *status)
{
    Report report = {.kind = BOOKING_PROGRAM,
                     .subject = showing->key.program,
                     .start_us = showing->key.start_round * ROUND_US,
                     .late_units = showing->stream->figures.late_units};

    strlcpy(report.status, status, sizeof(report.status));
    strlcpy(report.reason, showing->stream->failure, sizeof(report.reason));
    reports_add(&report);
}

static void close_showing(Showing *showing)
{
    if (showing->state == SHOWING_PLAYING)
        report(showing, "cancelled");
    stream_close(showing->stream);
    source_release(showing->source);
    hash_search(showings, &showing->key, HASH_REMOVE, NULL);
}

/* Closes a booking's showings, but for those that an airing still has. */
static void close_showings(int64 booking, const Airing *kept)
{
    HASH_SEQ_STATUS scan;
    Showing *showing;

    hash_seq_init(&scan, showings);
    while ((showing = hash_seq_search(&scan)) != NULL)
        if (showing->booking == booking && (kept == NULL || !airing_has(kept, showing->key)))
            close_showing(showing);
}

void showings_withdraw(int64 booking)
{
    Airing *airing = hash_search(airings, &booking, HASH_FIND, NULL);

    if (airing == NULL)
        return;
    close_showings(booking, NULL);
    source_release(airing->source);
    hash_search(airings, &booking, HASH_REMOVE, NULL);
}

void showings_book(const Booking *booking)
{
    Source *source = sources_find(booked_parts(booking)->placement);
    Airing *airing = hash_search(airings, &booking->id, HASH_FIND, NULL);

    /* Ids are used again when the extension is dropped and made anew. */
    if (airing != NULL && (source == NULL || airing->source->placement->index.checksum !=
                                                 source->placement->index.checksum))
    {
        showings_withdraw(booking->id);
        airing = NULL;
    }
    if (source == NULL)
        return;

    source_hold(source);
    if (airing != NULL)
        source_release(airing->source);
    else
        airing = hash_search(airings, &booking->id, HASH_ENTER, NULL);
    *airing = (Airing){*booking, source, 0};
    airing->next_run = run_from(airing, loop.round + 2 - placement_rounds(source->placement));
    close_showings(booking->id, airing);
}

/* The last step that is to be read by a round. */
static int64 step_of_round(const Showing *showing, int64 round)
{
    const Geometry *geometry = &showing->source->placement->map.geometry;

    return Min((round + 1 - showing->key.start_round) / geometry->stride, geometry->unit_count - 1);
}

static void open_showing(const Airing *airing, int64 start_round, int64 round)
{
    ShowingKey key = {airing->booking.subject, start_round};
    bool known;
    Showing *showing = hash_search(showings, &key, HASH_ENTER, &known);
    Stream *stream;

    if (known)
        return;
    stream = stream_open(&airing->source->whole, &airing->booking, start_round * ROUND_US);
    *showing = (Showing){.key = key,
                         .booking = airing->booking.id,
                         .window_rounds = airing->booking.window_rounds,
                         .hls = airing->booking.hls,
                         .source = source_hold(airing->source),
                         .stream = stream};
    if (start_round + MOST_UNITS_TO_CATCH_UP <= round)
    {
        stream_skip_to(stream, step_of_round(showing, round));
        showing->state = SHOWING_PLAYING;
        report(showing, "resumed");
    }
    stream_pace(stream, start_round * ROUND_US);
    if (airing->booking.destination[0] != '\0')
        datagrams_start(stream, airing->booking.destination, showing_channel(airing, start_round),
                        broadcast_join_position(stream));
}

static void open_due_showings(Airing *airing, int64 round)
{
    int64 oldest_running =
        run_from(airing, round + 1 - placement_rounds(airing->source->placement));

    airing->next_run = Max(airing->next_run, oldest_running);
    while (airing->next_run < airing->booking.runs &&
           start_of_run(airing, airing->next_run) <= round + 1)
        open_showing(airing, start_of_run(airing, airing->next_run++), round);
}

static void read_due_units(Showing *showing, int64 round)
{
    Stream *stream = showing->stream;
    int64 last = step_of_round(showing, round);

    /* A disk that has stalled is given no more, or its streams would drain the pool. */
    if (stream->reading_count > 1)
        return;
    if (stream->failure[0] != '\0' || last - stream->next_step > MOST_UNITS_TO_CATCH_UP)
        broadcast_skip_to(stream, Max(last, stream->next_step));

    while (stream->next_step <= last)
    {
        int64 plays_in = showing->key.start_round + stream_next_step(stream).round;

        if (!stream_read_next(stream, plays_in * ROUND_US + DUE_WITHIN_US, plays_in == round + 1))
            break;
    }
}

static void report_progress(Showing *showing, int64 round)
{
    const Stream *stream = showing->stream;

    if (showing->state == SHOWING_READING_AHEAD && round >= showing->key.start_round)
    {
        showing->state = SHOWING_PLAYING;
        report(showing, "started");
    }
    if (!showing->reported_late && stream->figures.late_units > 0)
    {
        showing->reported_late = true;
        report(showing, "late");
    }
    if (showing->state == SHOWING_PLAYING &&
        round >= showing->key.start_round + placement_rounds(showing->source->placement))
    {
        showing->state = SHOWING_FINISHED;
        report(showing, "finished");
    }
}

static void run_round(Showing *showing, int64 round)
{
    int64 end_round = showing->key.start_round + placement_rounds(showing->source->placement);

    stream_check_deadlines(showing->stream);
    report_progress(showing, round);
    if (round >= end_round + showing->window_rounds)
        close_showing(showing);
    else
    {
        broadcast_expire(showing->stream,
                         round - showing->key.start_round - showing->window_rounds);
        read_due_units(showing, round);
    }
}

void showings_run_round(int64 round)
{
    HASH_SEQ_STATUS scan;
    Airing *airing;
    Showing *showing;

    hash_seq_init(&scan, airings);
    while ((airing = hash_seq_search(&scan)) != NULL)
        open_due_showings(airing, round);

    hash_seq_init(&scan, showings);
    while ((showing = hash_seq_search(&scan)) != NULL)
        run_round(showing, round);
}
