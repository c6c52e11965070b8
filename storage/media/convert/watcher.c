#include "storage/media/convert/watcher.h"

#include <bitstream/atsc/a52.h>
#include <bitstream/mpeg/aac.h>
#include <bitstream/mpeg/mpga.h>
#include <libavcodec/avcodec.h>

#include "storage/media/convert/report.h"

/* A picture's parameter sets and its first slice header lie within this. */
#define PICTURE_HEADER_BYTES 16384

/* Enough for the fields that are read of any of the three codecs. */
#define SOUND_HEADER_BYTES 7

typedef struct Format
{
    int traits[3];
} Format;

struct Watcher
{
    enum AVCodecID codec;
    AVCodecParserContext *parser; /* these two are for pictures */
    AVCodecContext *context;
    bool started;
    Format first;
};

static Format read_picture_format(Watcher *watcher, const Frame *key)
{
    AVCodecParserContext *parser = watcher->parser;
    uint8_t headers[PICTURE_HEADER_BYTES + AV_INPUT_BUFFER_PADDING_SIZE] = {0};
    int size = (int)FFMIN(key->size, PICTURE_HEADER_BYTES);
    uint8_t *parsed;
    int parsed_size;

    memcpy(headers, key->data, size);
    av_parser_parse2(parser, watcher->context, &parsed, &parsed_size, headers, size, AV_NOPTS_VALUE,
                     AV_NOPTS_VALUE, 0);
    return (Format){{parser->width, parser->height, parser->format}};
}

static Format read_sound_format(enum AVCodecID codec, const uint8_t *header)
{
    if (codec == AV_CODEC_ID_AAC)
        return (Format){{adts_get_sampling_freq(header), adts_get_channels(header)}};
    if (codec == AV_CODEC_ID_AC3)
        return (Format){{a52_get_fscod(header), a52_get_acmod(header)}};
    return (Format){{mpga_get_sampling_freq(header), mpga_get_id(header),
                     mpga_get_mode(header) == MPGA_MODE_MONO}};
}

Watcher *watcher_create(enum AVCodecID codec)
{
    Watcher *watcher = allocated(av_mallocz(sizeof(Watcher)));

    watcher->codec = codec;
    if (avcodec_get_type(codec) == AVMEDIA_TYPE_VIDEO)
    {
        watcher->parser = allocated(av_parser_init(codec));
        watcher->parser->flags |= PARSER_FLAG_COMPLETE_FRAMES;
        watcher->context = allocated(avcodec_alloc_context3(avcodec_find_decoder(codec)));
    }
    return watcher;
}

bool watcher_sees_change(Watcher *watcher, const Frame *frame)
{
    if (watcher->parser != NULL ? !frame->key : frame->size < SOUND_HEADER_BYTES)
        return false;

    Format format = watcher->parser != NULL ? read_picture_format(watcher, frame)
                                            : read_sound_format(watcher->codec, frame->data);

    if (!watcher->started)
        watcher->first = format;
    watcher->started = true;
    return memcmp(&format, &watcher->first, sizeof(Format)) != 0;
}

void watcher_free(Watcher *watcher)
{
    av_parser_close(watcher->parser);
    avcodec_free_context(&watcher->context);
    av_free(watcher);
}
