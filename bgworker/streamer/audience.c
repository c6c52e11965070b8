#include "postgres.h"

#include <netinet/in.h>

#include "bgworker/settings.h"
#include "bgworker/streamer/audience.h"
#include "bgworker/streamer/loop.h"
#include "bgworker/streamer/outlet.h"
#include "bgworker/tables.h"

/* A party's size is judged by this many of its latest segments. */
#define RECENT_SEGMENTS 3
#define COUNTED_SEGMENTS 32

/* One showing opens a little before another closes, which is no reason to drop anyone. */
#define MOST_CROWDED_ROUNDS 2

typedef struct PartyKey
{
    Stream *stream;
    char peer[INET6_ADDRSTRLEN];
} PartyKey;

typedef struct Party
{
    PartyKey key;
    dlist_node node;
    int32 size;
    int64 last_round; /* in which it fetched a segment */
    int64 newest_segment;
    int32 fetches[COUNTED_SEGMENTS]; /* of the segments up to that, by their numbers in a ring */
} Party;

static HTAB *parties;
static dlist_head streams = DLIST_STATIC_INIT(streams);
static int64 taken_rate;

void audiences_init(void)
{
    parties = table_by_key("parties", sizeof(PartyKey), sizeof(Party));
}

/* Counting */

static int32 viewer_count(const Stream *stream)
{
    return stream->figures.viewers + stream->audience.hls_viewers;
}

static void charge(Stream *stream, int64 rate)
{
    taken_rate += rate - stream->audience.rate;
    stream->audience.rate = rate;
}

/* The viewers of a stream that has ended have had it all, or have gone on to another. */
void audience_recount(Stream *stream)
{
    int64 copies = Max(viewer_count(stream), 1) + stream->audience.destinations;

    charge(stream, stream->released < stream_end(stream) ? stream->peak_rate * copies : 0);
}

bool audiences_leave(int64 rate)
{
    return (double)(taken_rate + rate) <= settings.network_rate;
}

bool audience_has_room(const Stream *stream)
{
    int64 rate = taken_rate + stream->peak_rate;

    /* Those who come for the tail of such a stream count against it alone. */
    if (stream->audience.rate == 0)
        rate = stream->peak_rate * (viewer_count(stream) + 1);
    return viewer_count(stream) == 0 || (double)rate <= settings.network_rate;
}

/* Parties */

static void resize(Party *party, int32 size)
{
    party->key.stream->audience.hls_viewers += size - party->size;
    party->size = size;
    audience_recount(party->key.stream);
}

static void disband(Party *party)
{
    resize(party, 0);
    dlist_delete(&party->node);
    hash_search(parties, &party->key, HASH_REMOVE, NULL);
}

static Party *gather(const PartyKey *key, int64 segment)
{
    Party *party = hash_search(parties, key, HASH_ENTER, NULL);

    party->size = 0;
    party->newest_segment = segment;
    memset(party->fetches, 0, sizeof(party->fetches));
    dlist_push_head(&key->stream->audience.parties, &party->node);
    return party;
}

/* Gives up the places of those who have fetched none of the recent segments. */
static void move_on(Party *party, int64 segment)
{
    int32 most = 1;

    for (int64 i = Max(party->newest_segment - RECENT_SEGMENTS + 1, 0); i <= party->newest_segment;
         i++)
        most = Max(most, party->fetches[i % COUNTED_SEGMENTS]);
    resize(party, Min(party->size, most));

    for (int64 i = Max(party->newest_segment, segment - COUNTED_SEGMENTS) + 1; i <= segment; i++)
        party->fetches[i % COUNTED_SEGMENTS] = 0;
    party->newest_segment = segment;
}

bool audience_admit_by_hls(Stream *stream, const char *peer, int64 segment)
{
    PartyKey key;
    Party *party;
    int32 *fetches;

    memset(&key, 0, sizeof(key));
    key.stream = stream;
    strlcpy(key.peer, peer, sizeof(key.peer));
    party = hash_search(parties, &key, HASH_FIND, NULL);
    if (party == NULL && !audience_has_room(stream))
        return false;
    if (segment == ONLY_LOOKING)
        return true;

    if (party == NULL)
        party = gather(&key, segment);
    else if (segment > party->newest_segment)
        move_on(party, segment);

    fetches = &party->fetches[segment % COUNTED_SEGMENTS];
    if (*fetches >= party->size)
    {
        if (!audience_has_room(stream))
            return false;
        resize(party, party->size + 1);
    }
    ++*fetches;
    party->last_round = loop.round;
    return true;
}

static void disband_idle_parties(Stream *stream, int64 idle_since)
{
    dlist_mutable_iter iter;

    dlist_foreach_modify (iter, &stream->audience.parties)
        if (dlist_container(Party, node, iter.cur)->last_round < idle_since)
            disband(dlist_container(Party, node, iter.cur));
}

/* Streams */

void audience_open(Stream *stream)
{
    dlist_init(&stream->audience.parties);
    dlist_push_head(&streams, &stream->audience.node);
    charge(stream, stream->peak_rate);
}

void audience_close(Stream *stream)
{
    disband_idle_parties(stream, PG_INT64_MAX);
    charge(stream, 0);
    dlist_delete(&stream->audience.node);
}

/* The latest to come; by HLS first, since that player will try again. */
static void drop_one_viewer(Stream *stream)
{
    dlist_iter iter;

    if (!dlist_is_empty(&stream->audience.parties))
    {
        Party *party = dlist_head_element(Party, node, &stream->audience.parties);

        if (party->size > 1)
            resize(party, party->size - 1);
        else
            disband(party);
        return;
    }
    dlist_reverse_foreach(iter, &stream->outlets)
    {
        Outlet *outlet = dlist_container(Outlet, node, iter.cur);

        if (outlet->kind == OUTLET_VIEWER)
        {
            outlet->drop(outlet);
            return;
        }
    }
}

static bool is_crowded(void)
{
    return (double)taken_rate > settings.network_rate;
}

static void make_room(void)
{
    int dropped = 0;
    dlist_iter iter;

    dlist_foreach (iter, &streams)
    {
        Stream *stream = dlist_container(Stream, audience.node, iter.cur);

        for (; is_crowded() && stream->audience.rate > 0 && viewer_count(stream) > 1; dropped++)
            drop_one_viewer(stream);
    }
    loop.totals.evicted_viewers += dropped;
    if (dropped > 0)
        ereport(LOG, errmsg("pg_reel dropped %d unbooked viewers to keep within reel.network_rate",
                            dropped));
}

void audiences_run_round(void)
{
    static int crowded_rounds;
    dlist_iter iter;

    dlist_foreach (iter, &streams)
    {
        Stream *stream = dlist_container(Stream, audience.node, iter.cur);

        /* A player that is keeping up is never silent for as long as two segments. */
        if (stream->audience.hls_viewers > 0)
            disband_idle_parties(
                stream, loop.round - 2 * (stream->script->longest_segment_us / ROUND_US + 1));
        audience_recount(stream);
    }
    crowded_rounds = is_crowded() ? crowded_rounds + 1 : 0;
    if (crowded_rounds > MOST_CROWDED_ROUNDS)
        make_room();
}

bool audiences_are_empty(void)
{
    dlist_iter iter;

    dlist_foreach (iter, &streams)
    {
        const Stream *stream = dlist_container(Stream, audience.node, iter.cur);

        if (viewer_count(stream) + stream->audience.destinations > 0)
            return false;
    }
    return true;
}
