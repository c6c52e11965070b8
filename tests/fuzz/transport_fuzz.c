/*
 * Transport streams, from outside: through RTP, the sifter and the live window, and spliced.
 * An input is the size of a datagram, whether it has RTP, a speed, a shift, and the datagrams.
 */
#include <bitstream/ietf/rtp.h>
#include <bitstream/mpeg/pes.h>
#include <bitstream/mpeg/ts.h>
#include <stdlib.h>
#include <string.h>

#include "storage/live_window.h"
#include "storage/media/sifter.h"
#include "storage/media/splice.h"
#include "tests/fuzz/fuzz.h"

#define PREAMBLE_BYTES 9
#define SEED_PACKETS 7

static LiveWindow window;
static Splice splice;

static void take_packet(void *context, const uint8_t *held)
{
    uint8_t *packet = exact_copy((Input){held, TS_SIZE}, TS_SIZE);
    struct iovec part;
    int64_t entrance;

    ensure(ts_validate(packet) && live_window_add(&window, packet));
    window.saved = window.end;
    entrance = live_window_entrance(&window);
    if (entrance != NO_ENTRANCE)
    {
        ensure(live_window_parts(&window, entrance, window.end, &part, 1) == 1);
        ensure(ts_validate(part.iov_base) && ts_get_pid(part.iov_base) == 0);
    }

    splice_packet(&splice, packet);
    ensure(memcmp(packet, held, TS_HEADER_SIZE - 1) == 0);
    free(packet);
}

bool try_input(Input input)
{
    static PoolBuffer *ring;
    size_t datagram_size = take_number(&input, 2) + 1;
    bool has_rtp = take_number(&input, 1) & 1;
    Sifter sifter = {.take = take_packet};
    int64_t fed = 0;

    if (ring == NULL)
        ring = pool_take(pool_create(PAGE_BYTES), PAGE_BYTES);
    window = live_window_on(ring);
    splice = (Splice){.speed = (int)(take_number(&input, 1) % 3) - 1, .end_ticks = TRANSPORT_HZ};
    splice.shift_us = (int64_t)take_number(&input, 5) << 11;

    while (input.size > 0)
    {
        Input next = take_bytes(&input, datagram_size);
        uint8_t *datagram = exact_copy(next, next.size);
        uint8_t *bytes = datagram;
        int64_t size = has_rtp ? unwrap_rtp(&bytes, (int64_t)next.size) : (int64_t)next.size;

        sifter_feed(&sifter, bytes, size);
        fed += size;
        free(datagram);
    }
    ensure(window.end + sifter.garbage_bytes + sifter.held_size <= fed);
    return live_window_entrance(&window) != NO_ENTRANCE;
}

/* A table, and then frames of picture and sound in turn, each with every timestamp. */
static void put_packet(uint8_t *packet, int number)
{
    bool is_picture = number % 2 == 1;

    ts_init(packet);
    ts_set_unitstart(packet);
    ts_set_payload(packet);
    if (number == 0)
        return;
    ts_set_pid(packet, is_picture ? TRANSPORT_PICTURE_PID : TRANSPORT_FIRST_SOUND_PID);
    ts_set_adaptation(packet, 25 * number);
    tsaf_set_randomaccess(packet);
    tsaf_set_pcr(packet, number * TRANSPORT_HZ);

    uint8_t *pes = ts_payload(packet);

    pes_init(pes);
    pes_set_streamid(pes, is_picture ? PES_STREAM_ID_VIDEO_MPEG : PES_STREAM_ID_AUDIO_MPEG);
    pes_set_headerlength(pes, 0);
    pes_set_pts(pes, (number + 2) * TRANSPORT_HZ);
    pes_set_dts(pes, (number + 1) * TRANSPORT_HZ);
}

void make_seeds(void)
{
    for (int has_rtp = 0; has_rtp < 2; has_rtp++)
    {
        uint8_t seed[PREAMBLE_BYTES + RTP_HEADER_SIZE + SEED_PACKETS * TS_SIZE] = {0, 6, has_rtp};
        uint8_t *packets = seed + PREAMBLE_BYTES + RTP_HEADER_SIZE;

        rtp_set_hdr(seed + PREAMBLE_BYTES);
        for (int number = 0; number < SEED_PACKETS; number++)
            put_packet(packets + number * TS_SIZE, number);
        add_seed(seed, sizeof(seed));
    }
}
