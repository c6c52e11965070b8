#include "postgres.h"

#include "bgworker/delivery/datagrams.h"
#include "bgworker/delivery/hls.h"
#include "bgworker/loop.h"
#include "bgworker/reports.h"
#include "bgworker/showing.h"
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

    return airing->booking.program == key.program && run < airing->booking.runs &&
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

/* In its last round, a showing has too little left to be worth sending a newcomer to. */
static bool can_be_joined(ShowingKey key, bool by_hls)
{
    const Showing *showing = showings_find(key);
    const Stream *stream = showing == NULL ? NULL : showing->stream;

    if (showing == NULL || showing->state != SHOWING_PLAYING)
        return false;
    if (by_hls)
        return hls_has_live_playlist(stream->index, stream_start(stream), stream->released);
    return stream->released < stream->index->size &&
           showing_join_position(showing) < stream->index->size;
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

        if (airing->booking.program != program)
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
    Report report = {.program = showing->key.program,
                     .start_round = showing->key.start_round,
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

void showings_book(const Booking *booking, Source *source)
{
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

/* The unit that is read in a round or was last before it. It may be past the last one. */
static int64 unit_of_round(const Showing *showing, int64 round)
{
    return (round + 1 - showing->key.start_round) / showing->stream->map->geometry.stride;
}

static void open_showing(const Airing *airing, int64 start_round, int64 round)
{
    ShowingKey key = {airing->booking.program, start_round};
    bool known;
    Showing *showing = hash_search(showings, &key, HASH_ENTER, &known);
    Stream *stream;

    if (known)
        return;
    stream = stream_open(airing->source, &airing->booking, start_round * ROUND_US);
    *showing = (Showing){.key = key,
                         .booking = airing->booking.id,
                         .window_rounds = airing->booking.window_rounds,
                         .hls = airing->booking.hls,
                         .stream = stream};
    if (start_round + MOST_UNITS_TO_CATCH_UP <= round)
    {
        stream_skip_to(stream, (int32)Min(unit_of_round(showing, round),
                                          stream->map->geometry.unit_count - 1));
        showing->state = SHOWING_PLAYING;
        report(showing, "resumed");
    }
    stream_pace(stream, start_round * ROUND_US);
    if (airing->booking.destination[0] != '\0')
        datagrams_start(stream, airing->booking.destination, key.program,
                        showing_channel(airing, start_round), showing_join_position(showing));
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

int64 showing_join_position(const Showing *showing)
{
    const Stream *stream = showing->stream;
    const MediaIndex *index = stream->index;
    int64 playing = media_index_offset_at(index, Max(stream->next_round - 1, 0) * ROUND_US);

    if (showing->state == SHOWING_FINISHED)
        return index->size;
    for (int32 number = media_index_keyframe_before(index, playing); number < index->keyframe_count;
         number++)
        if (media_index_keyframe(index, number).offset >= stream_start(stream))
            return media_index_keyframe(index, number).offset;
    return index->size;
}

/* Gives up the units before one. Those who had all that there was go on at the next keyframe. */
static void skip_gap(Showing *showing, int32 unit)
{
    Stream *stream = showing->stream;
    int64 released = stream->released;
    dlist_mutable_iter iter;

    stream_count_late(stream, unit - stream->next_unit);
    stream_skip_to(stream, unit);
    dlist_foreach_modify (iter, &stream->outlets)
    {
        Outlet *outlet = dlist_container(Outlet, node, iter.cur);
        int64 position = showing_join_position(showing);

        if (outlet->kind == OUTLET_SEGMENT || position == outlet->end)
            outlet->drop(outlet);
        else if (outlet->position >= released || outlet->kind == OUTLET_DATAGRAMS)
            outlet->position = position;
    }
}

static void read_due_units(Showing *showing, int64 round)
{
    Stream *stream = showing->stream;
    const Geometry *geometry = &stream->map->geometry;
    int32 last = (int32)Min(unit_of_round(showing, round), geometry->unit_count - 1);

    /* A disk that has stalled is given no more, or its streams would drain the pool. */
    if (stream->reading_count > 1)
        return;
    if (stream->failure[0] != '\0' || last - stream->next_unit > MOST_UNITS_TO_CATCH_UP)
        skip_gap(showing, Max(last, stream->next_unit));

    while (stream->next_unit <= last)
    {
        int64 plays_in = showing->key.start_round + (int64)stream->next_unit * geometry->stride;

        if (!stream_read_next(stream, plays_in * ROUND_US + DUE_WITHIN_US, plays_in == round + 1))
            break;
    }
}

static void drop_what_has_expired(Showing *showing, int64 round)
{
    Stream *stream = showing->stream;
    int64 rounds_expired = round - showing->key.start_round - showing->window_rounds;
    int64 oldest = Min(rounds_expired / stream->map->geometry.stride, stream->next_unit);
    dlist_mutable_iter iter;

    if (oldest > unit_map_unit_at(stream->map, stream_start(stream)))
        stream_skip_to(stream, (int32)oldest);
    dlist_foreach_modify (iter, &stream->outlets)
    {
        Outlet *outlet = dlist_container(Outlet, node, iter.cur);

        if (outlet->position < stream_start(stream))
            outlet->drop(outlet);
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
        round >= showing->key.start_round + placement_rounds(stream->source->placement))
    {
        showing->state = SHOWING_FINISHED;
        report(showing, "finished");
    }
}

static void run_round(Showing *showing, int64 round)
{
    int64 end_round =
        showing->key.start_round + placement_rounds(showing->stream->source->placement);

    stream_check_deadlines(showing->stream);
    report_progress(showing, round);
    if (round >= end_round + showing->window_rounds)
        close_showing(showing);
    else
    {
        drop_what_has_expired(showing, round);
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
