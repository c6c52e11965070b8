#include "storage/media/convert/sound_encoding.h"

#include <libavutil/opt.h>

#include "storage/media/convert/frame.h"
#include "storage/media/convert/report.h"

/* Beyond 7.1, channels are separate feeds or fields of sound, which have no one downmix. */
#define MAX_MIXED_CHANNELS 8

AVCodecContext *sound_encoder_for_profile(const Profile *profile)
{
    AVCodecContext *encoder =
        allocated(avcodec_alloc_context3(avcodec_find_encoder(profile->audio_codec)));

    /* Each codec has its own name for the surround pair of 5.1. */
    if (profile->channels == 6 && profile->audio_codec == AV_CODEC_ID_AC3)
        encoder->ch_layout = (AVChannelLayout)AV_CHANNEL_LAYOUT_5POINT1;
    else if (profile->channels == 6)
        encoder->ch_layout = (AVChannelLayout)AV_CHANNEL_LAYOUT_5POINT1_BACK;
    else
        av_channel_layout_default(&encoder->ch_layout, profile->channels);
    encoder->bit_rate = profile->audio_rate;
    encoder->sample_fmt = AV_SAMPLE_FMT_FLTP;
    encoder->sample_rate = profile->sample_rate;
    encoder->time_base = (AVRational){1, encoder->sample_rate};
    return encoder;
}

AVCodecContext *sound_encoder_create(int channels, int sample_rate)
{
    Profile profile = {.channels = 6, .audio_rate = 384000};

    if (channels == 1)
        profile = (Profile){.channels = 1, .audio_rate = 96000};
    else if (channels == 2 || channels > MAX_MIXED_CHANNELS)
        profile = (Profile){.channels = 2, .audio_rate = 160000};
    profile.audio_codec = AV_CODEC_ID_AAC;
    profile.sample_rate = sample_rate == 44100 ? 44100 : 48000;
    return sound_encoder_for_profile(&profile);
}

AVCodecContext *sound_encoder_like(const AVCodecParameters *codec)
{
    const AVCodec *kind = avcodec_find_encoder(codec->codec_id);

    if (kind == NULL ||
        (codec->codec_id == AV_CODEC_ID_AAC && codec->profile != FF_PROFILE_AAC_LOW))
        return NULL;

    AVCodecContext *encoder = allocated(avcodec_alloc_context3(kind));
    int64_t channels = codec->ch_layout.nb_channels;

    require(av_channel_layout_copy(&encoder->ch_layout, &codec->ch_layout), "start the encoder");
    encoder->sample_fmt = AV_SAMPLE_FMT_FLTP;
    encoder->sample_rate = codec->sample_rate;
    encoder->time_base = (AVRational){1, encoder->sample_rate};

    /* Only AC-3 states a rate that holds throughout; the others get one that hides a second loss.
     */
    encoder->bit_rate = codec->codec_id == AV_CODEC_ID_AC3 ? codec->bit_rate
                                                           : channels * codec->sample_rate * 4 / 3;

    /* A frame of MP3 must not keep its bits in earlier ones, which a splice would take away. */
    if (codec->codec_id == AV_CODEC_ID_MP3)
        av_opt_set_int(encoder->priv_data, "reservoir", 0, 0);
    return encoder;
}

int64_t sound_duration(const AVFrame *sound)
{
    return av_rescale(sound->nb_samples, TRANSPORT_HZ, sound->sample_rate);
}

void sound_describe_filters(AVBPrint *filters, const AVFrame *sound, Speed speed,
                            const AVCodecContext *encoder)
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
    av_bprintf(filters, ",aresample=async=1:min_hard_comp=0.03");

    /* atempo counts on from the first time that it is given, and does not scale that one. */
    if (speed != SPEED_NORMAL)
        av_bprintf(filters, ",asetpts=PTS*%d/%d,atempo=%d/%d", SPEED_STEPS, SPEED_STEPS + speed,
                   SPEED_STEPS + speed, SPEED_STEPS);
    av_bprintf(filters,
               ",aformat=sample_fmts=fltp:sample_rates=%d:channel_layouts=0x%" PRIx64
               ",asetnsamples=%d,abuffersink",
               encoder->sample_rate, encoder->ch_layout.u.mask, encoder->frame_size);
}
