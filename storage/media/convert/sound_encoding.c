#include "storage/media/convert/sound_encoding.h"

#include "storage/media/convert/frame.h"
#include "storage/media/convert/report.h"

/* Beyond 7.1, channels are separate feeds or fields of sound, which have no one downmix. */
#define MAX_MIXED_CHANNELS 8

AVCodecContext *sound_encoder_create(const AVFrame *first)
{
    AVCodecContext *encoder =
        allocated(avcodec_alloc_context3(avcodec_find_encoder(AV_CODEC_ID_AAC)));
    int channels = first->ch_layout.nb_channels;

    if (channels == 1)
    {
        encoder->ch_layout = (AVChannelLayout)AV_CHANNEL_LAYOUT_MONO;
        encoder->bit_rate = 96000;
    }
    else if (channels == 2 || channels > MAX_MIXED_CHANNELS)
    {
        encoder->ch_layout = (AVChannelLayout)AV_CHANNEL_LAYOUT_STEREO;
        encoder->bit_rate = 160000;
    }
    else
    {
        encoder->ch_layout = (AVChannelLayout)AV_CHANNEL_LAYOUT_5POINT1_BACK;
        encoder->bit_rate = 384000;
    }
    encoder->sample_fmt = AV_SAMPLE_FMT_FLTP;
    encoder->sample_rate = first->sample_rate == 44100 ? 44100 : 48000;
    encoder->time_base = (AVRational){1, encoder->sample_rate};
    return encoder;
}

void sound_describe_filters(AVBPrint *filters, const AVFrame *sound, const AVCodecContext *encoder)
{
    av_bprintf(filters, "abuffer=time_base=1/%" PRId64 ":sample_rate=%d:sample_fmt=%s",
               TRANSPORT_HZ, sound->sample_rate, av_get_sample_fmt_name(sound->format));
    if (sound->ch_layout.order == AV_CHANNEL_ORDER_NATIVE)
        av_bprintf(filters, ":channel_layout=0x%" PRIx64, sound->ch_layout.u.mask);
    else
        av_bprintf(filters, ":channels=%d", sound->ch_layout.nb_channels);
    if (sound->ch_layout.nb_channels > MAX_MIXED_CHANNELS)
        av_bprintf(filters, ",pan=stereo|c0=c0|c1=c1");

    /* Samples are padded or trimmed to fit their timestamps, so that sound cannot drift. */
    av_bprintf(filters,
               ",aresample=async=1:min_hard_comp=0.03"
               ",aformat=sample_fmts=fltp:sample_rates=%d:channel_layouts=0x%" PRIx64
               ",asetnsamples=%d,abuffersink",
               encoder->sample_rate, encoder->ch_layout.u.mask, encoder->frame_size);
}
