/*
 * The headers of coded frames, which the converter reads to find keyframes. An input is a codec,
 * and then its extradata and its packets, each after its length.
 */
#include <stdlib.h>

#include "storage/media/convert/framer.h"
#include "storage/media/convert/report.h"
#include "tests/fuzz/fuzz.h"

static const enum AVCodecID codecs[] = {AV_CODEC_ID_H264, AV_CODEC_ID_HEVC, AV_CODEC_ID_MPEG2VIDEO,
                                        AV_CODEC_ID_AAC,  AV_CODEC_ID_AC3,  AV_CODEC_ID_MP3};

/* The converter's own would report to a parent. */
void *allocated(void *pointer)
{
    ensure(pointer != NULL);
    return pointer;
}

static bool try_packet(Framer *framer, Input input)
{
    AVPacket packet = {.data = exact_copy(input, input.size),
                       .size = (int)input.size,
                       .flags = input.size % 2 == 0 ? AV_PKT_FLAG_KEY : 0};
    Frame *frame = framer_wrap(framer, &packet);
    bool is_accepted = frame != NULL;

    ensure(frame == NULL || (frame->size > 0 && (frame->key || !frame->closed)));
    frame_free(frame);
    free(packet.data);
    return is_accepted;
}

bool try_input(Input input)
{
    enum AVCodecID codec = codecs[take_number(&input, 1) % FF_ARRAY_ELEMS(codecs)];
    Input header = take_bytes(&input, take_number(&input, 1));
    uint8_t *extradata = exact_copy(header, header.size);
    Framer *framer = framer_create(codec, extradata, header.size);
    bool is_accepted = false;

    free(extradata);
    while (input.size > 0)
        is_accepted |= try_packet(framer, take_bytes(&input, take_number(&input, 1)));
    framer_free(framer);
    return is_accepted;
}

#define SEED(codec, ...)                                                                           \
    add_seed((uint8_t[]){codec, __VA_ARGS__}, sizeof((uint8_t[]){0, __VA_ARGS__}))
#define START(...) 0, 0, 1, __VA_ARGS__

/* The parameter sets of each codec, in the container's header, and a keyframe. */
void make_seeds(void)
{
    SEED(0, COUNTED(1, 66, 0, 30, 0xfc, 0xe1, 0, 5, 0x67, 66, 0, 30, 0x80, 1, 0, 2, 0x68, 0x80),
         COUNTED(3, 0x65, 0x88, 0x80));
    SEED(1, COUNTED(START(0x40, 1, 12), START(0x42, 1, 1), START(0x44, 1, 0xc0)),
         COUNTED(START(0x26, 1, 0xaf)));
    SEED(2, COUNTED(START(0xb3, 6, 0, 0x36)),
         COUNTED(START(0xb8, 0, 8, 0, 0x40), START(0, 0, 0x0f, 0xff, 0xf8)));
    SEED(3, COUNTED(0x11, 0x90), COUNTED(0x21, 0x10, 4));
}
