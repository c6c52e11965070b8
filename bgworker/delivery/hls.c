#include "postgres.h"

#include <time.h>

#include "datatype/timestamp.h"

#include "bgworker/delivery/hls.h"
#include "storage/disk/model.h"

/* A live playlist spans this many target durations, and a player begins this far from its end. */
#define LIVE_SEGMENTS 3

typedef struct Listed
{
    int32 first;
    int32 end;
} Listed;

static int64 target_duration_us(const MediaIndex *index)
{
    return Max((index->longest_segment_us + USECS_PER_SEC / 2) / USECS_PER_SEC, 1) * USECS_PER_SEC;
}

/*
 * A segment is made, is listed until a playlist's worth has followed it, and must then stay for
 * its own length and that of the playlist (section 6.2.2).
 */
int32 hls_window_rounds(const MediaIndex *index)
{
    int64 playlist_us = LIVE_SEGMENTS * target_duration_us(index) + index->longest_segment_us;

    return (int32)(2 * (playlist_us + index->longest_segment_us) / ROUND_US + 1);
}

static void write_heading(struct evbuffer *out, const MediaIndex *index, int32 first)
{
    evbuffer_add_printf(out,
                        "#EXTM3U\n"
                        "#EXT-X-VERSION:3\n"
                        "#EXT-X-TARGETDURATION:%d\n"
                        "#EXT-X-MEDIA-SEQUENCE:%d\n",
                        (int)(target_duration_us(index) / USECS_PER_SEC), first);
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

static void write_segments(struct evbuffer *out, const MediaIndex *index, const char *folder,
                           int32 first, int32 end)
{
    for (int32 number = first; number < end; number++)
    {
        int64 length_us = media_index_segment(index, number).length_us;

        evbuffer_add_printf(out, "#EXTINF:%d.%06d,\n%s/%d.ts\n", (int)(length_us / USECS_PER_SEC),
                            (int)(length_us % USECS_PER_SEC), folder, number);
    }
    if (end == index->segment_count)
        evbuffer_add_printf(out, "#EXT-X-ENDLIST\n");
}

void hls_write_whole_playlist(struct evbuffer *out, const MediaIndex *index, const char *folder)
{
    write_heading(out, index, 0);
    evbuffer_add_printf(out, "#EXT-X-PLAYLIST-TYPE:VOD\n");
    write_segments(out, index, folder, 0, index->segment_count);
}

/* The segments that a live playlist lists; none while they are too few to begin on. */
static Listed listed_segments(const MediaIndex *index, int64 start, int64 released)
{
    bool has_ended = released == index->size;
    int32 end = has_ended ? index->segment_count : media_index_segment_at(index, released);
    int32 first = end;
    int64 listed_us = 0;

    while (first > 0 && media_index_segment(index, first - 1).offset >= start &&
           (listed_us < LIVE_SEGMENTS * target_duration_us(index) || end - first < LIVE_SEGMENTS))
        listed_us += media_index_segment(index, --first).length_us;
    return (Listed){has_ended || end - first >= LIVE_SEGMENTS ? first : end, end};
}

bool hls_has_live_playlist(const MediaIndex *index, int64 start, int64 released)
{
    Listed listed = listed_segments(index, start, released);

    return listed.first < listed.end;
}

void hls_write_live_playlist(struct evbuffer *out, const MediaIndex *index, const char *folder,
                             int64 origin_us, int64 start, int64 released)
{
    Listed listed = listed_segments(index, start, released);

    write_heading(out, index, listed.first);
    write_date(out, origin_us + media_index_segment(index, listed.first).time_us);
    write_segments(out, index, folder, listed.first, listed.end);
}
