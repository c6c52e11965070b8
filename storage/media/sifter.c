#include <bitstream/ietf/rtp.h>
#include <bitstream/mpeg/ts.h>
#include <string.h>

#include "storage/media/sifter.h"

#define NULL_PID 0x1fff

static bool holds_only_packets(const Sifter *sifter)
{
    for (int offset = 0; offset < sifter->held_size; offset += TS_PACKET_BYTES)
        if (!ts_validate(sifter->held + offset))
            return false;
    return true;
}

static void give_packets(Sifter *sifter)
{
    for (int offset = 0; offset < sifter->held_size; offset += TS_PACKET_BYTES)
        if (ts_get_pid(sifter->held + offset) != NULL_PID)
            sifter->take(sifter->context, sifter->held + offset);
    sifter->held_size = 0;
    sifter->garbage_bytes = 0;
}

static void skip_to_next_candidate(Sifter *sifter)
{
    int skipped = 1;

    while (skipped < sifter->held_size && !ts_validate(sifter->held + skipped))
        skipped++;
    sifter->held_size -= skipped;
    sifter->garbage_bytes += skipped;
    memmove(sifter->held, sifter->held + skipped, sifter->held_size);
}

void sifter_feed(Sifter *sifter, const uint8_t *bytes, int64_t size)
{
    while (size > 0)
    {
        int missing = (sifter->in_step ? TS_PACKET_BYTES : SIFTER_BYTES) - sifter->held_size;
        int taken = size < missing ? (int)size : missing;

        memcpy(sifter->held + sifter->held_size, bytes, taken);
        sifter->held_size += taken;
        bytes += taken;
        size -= taken;
        if (taken < missing)
            return;

        sifter->in_step = holds_only_packets(sifter);
        if (sifter->in_step)
            give_packets(sifter);
        else
            skip_to_next_candidate(sifter);
    }
}

int64_t unwrap_rtp(uint8_t **bytes, int64_t size)
{
    uint8_t *header = *bytes;
    int64_t offset;

    if (size < RTP_HEADER_SIZE || !rtp_check_hdr(header))
        return 0;
    offset = RTP_HEADER_SIZE + (int64_t)sizeof(uint32_t) * rtp_get_cc(header);
    if (rtp_check_extension(header) && offset + RTP_EXTENSION_SIZE > size)
        return 0;
    *bytes = rtp_payload(header);
    size -= (*bytes - header) + (rtp_check_padding(header) ? header[size - 1] : 0);
    return size > 0 ? size : 0;
}
