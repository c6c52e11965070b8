#include <bitstream/mpeg/pes.h>
#include <bitstream/mpeg/psi.h>
#include <bitstream/mpeg/ts.h>

#include "storage/arithmetic.h"
#include "storage/live_window.h"
#include "storage/media/index.h"

/* A source that goes this long without marking a keyframe is taken to mark none. */
#define MOST_UNMARKED_PICTURES 300

/* No packet lies across the end of the ring. */
static int64_t capacity_of(const LiveWindow *window)
{
    return window->ring->page_count * PAGE_BYTES / TS_PACKET_BYTES * TS_PACKET_BYTES;
}

LiveWindow live_window_on(PoolBuffer *ring)
{
    return (LiveWindow){.ring = ring, .latest_table = NO_ENTRANCE, .entrance = NO_ENTRANCE};
}

int64_t live_window_start(const LiveWindow *window)
{
    return window->end - min64(window->end, capacity_of(window));
}

int64_t live_window_room(const LiveWindow *window)
{
    return capacity_of(window) / 2 - (window->end - window->saved);
}

/* That of the PES packet which begins in a transport packet, or zero. */
static uint8_t stream_id_in(const uint8_t *packet)
{
    int offset = TS_HEADER_SIZE + (ts_has_adaptation(packet) ? 1 + ts_get_adaptation(packet) : 0);

    if (!ts_get_unitstart(packet) || !ts_has_payload(packet) ||
        offset + PES_HEADER_SIZE > TS_PACKET_BYTES || !pes_validate(packet + offset))
        return 0;
    return pes_get_streamid(packet + offset);
}

static bool is_marked(const uint8_t *packet)
{
    return ts_has_adaptation(packet) && ts_get_adaptation(packet) > 0 &&
           tsaf_has_randomaccess(packet);
}

/* Any frame of sound is a place to begin, but only for a source that has no picture. */
static void look_for_entrance(LiveWindow *window, const uint8_t *packet)
{
    uint8_t stream_id = stream_id_in(packet);

    if (ts_get_pid(packet) == PAT_PID && ts_get_unitstart(packet))
        window->latest_table = window->end;
    else if ((stream_id & 0xf0) == PES_STREAM_ID_VIDEO_MPEG)
    {
        if (!window->has_pictures)
            window->entrance = NO_ENTRANCE;
        window->has_pictures = true;
        window->unmarked_pictures = is_marked(packet) ? 0 : window->unmarked_pictures + 1;
        if (is_marked(packet) || window->unmarked_pictures > MOST_UNMARKED_PICTURES)
            window->entrance = window->latest_table;
    }
    else if (stream_id != 0 && !window->has_pictures)
        window->entrance = window->latest_table;
}

bool live_window_add(LiveWindow *window, const uint8_t *packet)
{
    if (live_window_room(window) < TS_PACKET_BYTES)
        return false;
    look_for_entrance(window, packet);
    buffer_write(window->ring, window->end % capacity_of(window), packet, TS_PACKET_BYTES);
    window->end += TS_PACKET_BYTES;
    return true;
}

int64_t live_window_save(LiveWindow *window, PoolBuffer *buffer, int64_t offset, int64_t most)
{
    int64_t size = min64(window->end - window->saved, most - most % TS_PACKET_BYTES);
    int64_t end = window->saved + size;
    struct iovec part;

    while (live_window_parts(window, window->saved, end, &part, 1) > 0)
    {
        buffer_write(buffer, offset, part.iov_base, (int64_t)part.iov_len);
        offset += (int64_t)part.iov_len;
        window->saved += (int64_t)part.iov_len;
    }
    return size;
}

int64_t live_window_entrance(const LiveWindow *window)
{
    return window->entrance >= live_window_start(window) ? window->entrance : NO_ENTRANCE;
}

int live_window_parts(const LiveWindow *window, int64_t position, int64_t end, struct iovec *parts,
                      int most)
{
    int count = 0;

    while (position < end && count < most)
    {
        int64_t offset = position % capacity_of(window);
        int64_t size = min64(end - position, capacity_of(window) - offset);

        count += buffer_parts(window->ring, offset, size, parts + count, most - count);
        position += size;
    }
    return count;
}
