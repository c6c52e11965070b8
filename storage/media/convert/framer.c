#include "storage/media/convert/framer.h"

#include <stdlib.h>
#include <string.h>

#include <bitstream/mpeg/aac.h>
#include <bitstream/mpeg/mp2v.h>
#include <libavutil/intreadwrite.h>

#include "storage/media/convert/bits.h"
#include "storage/media/convert/nal.h"
#include "storage/media/convert/report.h"

/* Audio object types of ISO/IEC 14496-3. */
#define AAC_LOW_COMPLEXITY 2
#define AAC_SBR 5
#define AAC_PARAMETRIC_STEREO 29

#define AAC_RATE_INDEXES 13
#define AAC_EXPLICIT_RATE 15
#define ADTS_MAX_BYTES 8191

#define AC3_SYNC_WORD 0x0b77

struct Framer
{
    enum AVCodecID codec;
    NalFramer *nal;         /* H.264 and HEVC */
    Frame *sequence_header; /* MPEG-2 video: the latest, with its extensions */
    bool fits_adts;         /* AAC: whether adts can describe the stream */
    uint8_t adts[ADTS_HEADER_SIZE];
};

/* High-efficiency AAC goes as its low-complexity core, in which decoders find the rest. */
static void configure_aac(Framer *framer, Bytes config)
{
    BitReader reader = {.bytes = config};
    uint32_t object_type = read_bits(&reader, 5);
    uint32_t rate_index = read_bits(&reader, 4);
    uint32_t channels = read_bits(&reader, 4);

    if (object_type == AAC_SBR || object_type == AAC_PARAMETRIC_STEREO)
    {
        if (read_bits(&reader, 4) == AAC_EXPLICIT_RATE)
            skip_bits(&reader, 24);
        object_type = read_bits(&reader, 5);
    }

    bool short_frames = read_bits(&reader, 1);

    framer->fits_adts = object_type == AAC_LOW_COMPLEXITY && rate_index < AAC_RATE_INDEXES &&
                        channels >= 1 && channels <= 7 && !short_frames;
    adts_set_sync(framer->adts);
    adts_set_profile(framer->adts, AAC_LOW_COMPLEXITY - 1);
    adts_set_sampling_freq(framer->adts, rate_index);
    adts_set_channels(framer->adts, channels);
    adts_set_fullness(framer->adts, 0x7ff); /* a variable rate */
}

static bool wrap_aac(Framer *framer, Bytes packet, Frame *frame)
{
    if (packet.size > ADTS_HEADER_SIZE && (AV_RB16(packet.data) & 0xfff6) == 0xfff0)
    {
        /* With no channel count in the header, only the first frame may tell the layout. */
        frame_append(frame, packet.data, packet.size);
        return adts_get_length(packet.data) <= packet.size && adts_get_channels(packet.data) > 0;
    }
    if (!framer->fits_adts || ADTS_HEADER_SIZE + packet.size > ADTS_MAX_BYTES)
        return false;
    adts_set_length(framer->adts, ADTS_HEADER_SIZE + packet.size);
    frame_append(frame, framer->adts, ADTS_HEADER_SIZE);
    frame_append(frame, packet.data, packet.size);
    return true;
}

static bool wrap_with_sync_word(Bytes packet, uint16_t word, uint16_t mask, Frame *frame)
{
    frame_append(frame, packet.data, packet.size);
    return packet.size > 4 && (AV_RB16(packet.data) & mask) == word;
}

/* What follows the first MPEG-2 start code of a kind, from that code on; empty if there is none. */
static Bytes find_mpeg2_header(Bytes bytes, uint8_t kind)
{
    for (bytes = find_start_code(bytes); bytes.size > START_CODE_BYTES;
         bytes = find_start_code(skip_bytes(bytes, START_CODE_BYTES)))
        if (bytes.data[START_CODE_BYTES] == kind)
            return bytes;
    return skip_bytes(bytes, bytes.size);
}

/* Takes what precedes a picture. False if that has no sequence header. */
static bool remember_sequence_header(Framer *framer, Bytes headers)
{
    Bytes sequence = find_mpeg2_header(headers, MP2VSEQ_START_CODE);

    if (sequence.size == 0)
        return false;
    framer->sequence_header->size = 0;
    frame_append(framer->sequence_header, sequence.data,
                 sequence.size - find_mpeg2_header(sequence, MP2VGOP_START_CODE).size);
    return true;
}

static bool wrap_mpeg2(Framer *framer, Bytes packet, Frame *frame)
{
    Bytes picture = find_mpeg2_header(packet, MP2VPIC_START_CODE);
    Bytes headers = {packet.data, packet.size - picture.size};
    Bytes group = find_mpeg2_header(headers, MP2VGOP_START_CODE);
    bool has_sequence_header = remember_sequence_header(framer, headers);

    if (picture.size < MP2VPIC_HEADER_SIZE)
        return false;
    frame->key =
        mp2vpic_get_codingtype(picture.data) == MP2VPIC_TYPE_I && framer->sequence_header->size > 0;
    frame->closed =
        frame->key && group.size >= MP2VGOP_HEADER_SIZE && mp2vgop_get_closedgop(group.data);
    if (frame->key && !has_sequence_header)
        frame_append(frame, framer->sequence_header->data, framer->sequence_header->size);
    frame_append(frame, packet.data, packet.size);
    return true;
}

static void configure(Framer *framer, Bytes extradata)
{
    if (extradata.size == 0)
        return;
    if (framer->nal != NULL)
        nal_framer_configure(framer->nal, extradata);
    else if (framer->codec == AV_CODEC_ID_MPEG2VIDEO)
        remember_sequence_header(framer, extradata);
    else if (framer->codec == AV_CODEC_ID_AAC)
        configure_aac(framer, extradata);
}

static bool wrap(Framer *framer, Bytes packet, bool flagged_key, Frame *frame)
{
    switch (framer->codec)
    {
        case AV_CODEC_ID_MPEG2VIDEO:
            return wrap_mpeg2(framer, packet, frame);
        case AV_CODEC_ID_AAC:
            return wrap_aac(framer, packet, frame);
        case AV_CODEC_ID_AC3:
            return wrap_with_sync_word(packet, AC3_SYNC_WORD, 0xffff, frame);
        case AV_CODEC_ID_MP3:
            return wrap_with_sync_word(packet, 0xffe0, 0xffe0, frame);
        default:
            return nal_framer_wrap(framer->nal, packet, flagged_key, frame);
    }
}

Framer *framer_create(enum AVCodecID codec, const uint8_t *extradata, size_t extradata_size)
{
    Framer *framer = allocated(calloc(1, sizeof(Framer)));

    framer->codec = codec;
    framer->sequence_header = frame_create(0);
    if (codec == AV_CODEC_ID_H264 || codec == AV_CODEC_ID_HEVC)
        framer->nal = nal_framer_create(codec == AV_CODEC_ID_HEVC);
    configure(framer, (Bytes){extradata, extradata_size});
    return framer;
}

Frame *framer_wrap(Framer *framer, const AVPacket *packet)
{
    Frame *frame = frame_create(packet->size);
    Bytes extradata = {0};

    extradata.data = av_packet_get_side_data(packet, AV_PKT_DATA_NEW_EXTRADATA, &extradata.size);
    configure(framer, extradata);
    if (packet->size == 0 ||
        !wrap(framer, (Bytes){packet->data, packet->size}, packet->flags & AV_PKT_FLAG_KEY, frame))
    {
        frame_free(frame);
        return NULL;
    }
    frame->dts = packet->dts;
    frame->pts = packet->pts;
    frame->duration = packet->duration;
    return frame;
}

void framer_free(Framer *framer)
{
    if (framer->nal != NULL)
        nal_framer_free(framer->nal);
    frame_free(framer->sequence_header);
    free(framer);
}
