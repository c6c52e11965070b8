#include "storage/media/convert/signature.h"

#include <libavcodec/avcodec.h>
#include <libavutil/bprint.h>
#include <libavutil/pixdesc.h>

#include "storage/media/convert/report.h"
#include "storage/media/converter.h"

/* Containers may round both a decode time and a shown time to a millisecond. */
#define LEAD_TOLERANCE MILLISECONDS(2)

/* Every splice point must be decoded a like number of frames before it is shown; -1 if not. */
static int64_t lead_in_frames(const Outcome *picture, const MultiplexerTotals *totals)
{
    AVRational frame = av_inv_q(picture->frame_rate);
    int64_t frames = av_rescale_q(totals->least_lead, FRAME_TIME_BASE, frame);
    int64_t lead = av_rescale_q(frames, frame, FRAME_TIME_BASE);

    if (totals->least_lead < lead - LEAD_TOLERANCE || totals->greatest_lead > lead + LEAD_TOLERANCE)
        return -1;
    return frames;
}

static const char *scan_name(enum AVFieldOrder order)
{
    if (order == AV_FIELD_UNKNOWN || order == AV_FIELD_PROGRESSIVE)
        return "p";
    return order == AV_FIELD_TT || order == AV_FIELD_TB ? "t" : "b";
}

/* Two decimals tell 29.97 from 30, and take a scaler's pixels of 1280:1281 for square. */
static void describe_picture(AVBPrint *text, const Outcome *picture, int64_t lead)
{
    const AVCodecParameters *codec = picture->result;
    AVRational shape = codec->sample_aspect_ratio;

    av_bprintf(text, "%s:%dx%d%s%.2f:%.2f:%s:lead%" PRId64, avcodec_get_name(codec->codec_id),
               codec->width, codec->height, scan_name(codec->field_order),
               av_q2d(picture->frame_rate), shape.num > 0 ? av_q2d(shape) : 1,
               av_get_pix_fmt_name(codec->format), lead);
}

/* High-efficiency AAC has the rate and layout of plain AAC, but not in its frames' headers. */
static const char *sound_codec_name(const AVCodecParameters *codec)
{
    if (codec->codec_id == AV_CODEC_ID_AAC && codec->profile == FF_PROFILE_AAC_HE)
        return "he";
    if (codec->codec_id == AV_CODEC_ID_AAC && codec->profile == FF_PROFILE_AAC_HE_V2)
        return "he2";
    return avcodec_get_name(codec->codec_id);
}

static void describe_sound(AVBPrint *text, const AVCodecParameters *codec)
{
    AVChannelLayout layout = codec->ch_layout;

    if (layout.order != AV_CHANNEL_ORDER_NATIVE)
        av_channel_layout_default(&layout, codec->ch_layout.nb_channels);
    av_bprintf(text, "%s%s:%d:", text->len > 0 ? "+" : "", sound_codec_name(codec),
               codec->sample_rate);
    av_channel_layout_describe_bprint(&layout, text);
}

void report_signature(const Plan *plan, const Outcome *outcomes, const MultiplexerTotals *totals)
{
    int64_t lead = plan->tracks[0].is_picture ? lead_in_frames(&outcomes[0], totals) : 0;
    AVBPrint text;

    if (!totals->cuts_cleanly || lead < 0)
        return;
    for (int number = 0; number < plan->track_count; number++)
        if (outcomes[number].changes_format)
            return;

    av_bprint_init(&text, 0, AV_BPRINT_SIZE_AUTOMATIC);
    if (plan->tracks[0].is_picture)
        describe_picture(&text, &outcomes[0], lead);
    for (int number = plan_first_sound(plan); number < plan->track_count; number++)
        describe_sound(&text, outcomes[number].result);
    report_fact(CONVERTER_FACT_SIGNATURE, "%s", text.str);
}
