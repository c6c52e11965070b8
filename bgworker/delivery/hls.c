#include "postgres.h"

#include <time.h>

#include "datatype/timestamp.h"

#include "bgworker/delivery/hls.h"
#include "storage/disk/model.h"

/* A live playlist spans this many target durations, and a player begins this far from its end. */
#define LIVE_SEGMENTS 3

typedef struct Listed
{
    int64 first;
    int64 end;
} Listed;

static int64 target_duration_us(int64 longest_segment_us)
{
    return Max((longest_segment_us + USECS_PER_SEC / 2) / USECS_PER_SEC, 1) * USECS_PER_SEC;
}

/*
 * A segment is made, is listed until a playlist's worth has followed it, and must then stay for
 * its own length and that of the playlist (section 6.2.2).
 */
int32 hls_window_rounds(int64 longest_segment_us)
{
    int64 playlist_us = LIVE_SEGMENTS * target_duration_us(longest_segment_us) + longest_segment_us;

    return (int32)(2 * (playlist_us + longest_segment_us) / ROUND_US + 1);
}

static void write_heading(struct evbuffer *out, const Script *script, int64 first)
{
    evbuffer_add_printf(out,
                        "#EXTM3U\n"
                        "#EXT-X-VERSION:3\n"
                        "#EXT-X-TARGETDURATION:%d\n"
                        "#EXT-X-MEDIA-SEQUENCE:" INT64_FORMAT "\n",
                        (int)(target_duration_us(script->longest_segment_us) / USECS_PER_SEC),
                        first);

    /* Without it, a player would place the segments after a restart by their numbers. */
    if (script->discontinuity > 0)
        evbuffer_add_printf(out, "#EXT-X-DISCONTINUITY-SEQUENCE:" INT64_FORMAT "\n",
                            script->discontinuity);
}

static void write_date(struct evbuffer *out, int64 instant_us)
{
    time_t seconds = instant_us / USECS_PER_SEC;
    struct tm fields;
    char text[32];

    (void)strftime(text, sizeof(text), "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &fields));
    evbuffer_add_printf(out, "#EXT-X-PROGRAM-DATE-TIME:%s.%03dZ\n", text,
                        (int)(instant_us % USECS_PER_SEC / 1000));
}

static void write_segments(struct evbuffer *out, const Script *script, const char *folder,
                           int64 first, int64 end)
{
    for (int64 number = first; number < end; number++)
    {
        int64 length_us = script_segment(script, number).length_us;

        evbuffer_add_printf(out, "#EXTINF:%d.%06d,\n%s/" INT64_FORMAT ".ts\n",
                            (int)(length_us / USECS_PER_SEC), (int)(length_us % USECS_PER_SEC),
                            folder, number);
    }
    if (end == script->segment_count && !script->endless)
        evbuffer_add_printf(out, "#EXT-X-ENDLIST\n");
}

void hls_write_whole_playlist(struct evbuffer *out, const Script *script, const char *folder)
{
    write_heading(out, script, 0);
    evbuffer_add_printf(out, "#EXT-X-PLAYLIST-TYPE:VOD\n");
    write_segments(out, script, folder, 0, script->segment_count);
}

/* The segments that a live playlist lists; none while they are too few to begin on. */
static Listed listed_segments(const Script *script, int64 start, int64 released)
{
    bool has_ended = released == script->size && !script->endless;
    int64 end = script_segment_at(script, released);
    int64 first = end;
    int64 listed_us = 0;

    while (first > script->parts[0].first_segment &&
           script_segment(script, first - 1).offset >= start &&
           (listed_us < LIVE_SEGMENTS * target_duration_us(script->longest_segment_us) ||
            end - first < LIVE_SEGMENTS))
        listed_us += script_segment(script, --first).length_us;
    return (Listed){has_ended || end - first >= LIVE_SEGMENTS ? first : end, end};
}

bool hls_has_live_playlist(const Script *script, int64 start, int64 released)
{
    Listed listed = listed_segments(script, start, released);

    return listed.first < listed.end;
}

void hls_write_live_playlist(struct evbuffer *out, const Script *script, const char *folder,
                             int64 origin_us, int64 start, int64 released)
{
    Listed listed = listed_segments(script, start, released);

    write_heading(out, script, listed.first);
    write_date(out, origin_us + script_segment(script, listed.first).time_us);
    write_segments(out, script, folder, listed.first, listed.end);
}
