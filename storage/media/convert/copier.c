/*
 * The feed that copies. Where a faithful copy cannot be made it says why, and mends nothing that
 * a decoder would mend better.
 */
#include "storage/media/convert/feed.h"

#include "storage/media/convert/framer.h"
#include "storage/media/convert/picture_encoding.h"
#include "storage/media/convert/report.h"
#include "storage/media/convert/watcher.h"

/* Tags and cuts leave a few stray packets. Many more mean a form that the framer cannot carry. */
#define TOLERATED_STRAYS 8
#define FRAMES_PER_STRAY 50

typedef struct Copier
{
    Feed feed;
    Framer *framer;
    Watcher *watcher;
    int64_t usual_duration;
    int64_t last_dts;        /* as handed on */
    int64_t last_source_dts; /* before the timeline mended it */
    int64_t last_key_dts;
    int64_t hidden_before; /* pictures shown before this refer to some that the source lacks */
    bool cut_by_edit;      /* an edit list has hidden a picture */
} Copier;

static void hand_on(Copier *copier, Frame *frame)
{
    copier->last_dts = frame->dts;
    copier->feed.frame_count++;
    copier->feed.changes_format |= watcher_sees_change(copier->watcher, frame);
    multiplexer_add(copier->feed.multiplexer, copier->feed.track_number, frame);
}

/* False if the frame is not to be heard. */
static bool time_sound(Copier *copier, Frame *frame, const AVPacket *packet)
{
    Feed *feed = &copier->feed;

    if (packet->flags & AV_PKT_FLAG_DISCARD)
        return false;

    /* A container may stretch a frame over the silence that follows it. */
    if (frame->duration == 0 || frame->duration > 2 * copier->usual_duration)
        frame->duration = copier->usual_duration;
    frame->pts = timeline_place(&feed->cursor, frame->pts, frame->duration);
    frame->dts = frame->pts;
    return feed->frame_count == 0 || frame->dts > copier->last_dts;
}

/*
 * Bare streams have no times, AVI has only decode times, and for Matroska libavformat's guesses
 * at them begin only after the first few. Only decoding can tell when reordered frames are shown.
 */
static void complete_times(Copier *copier, Frame *frame)
{
    int reordered = copier->feed.stream->codecpar->video_delay;
    int64_t following = copier->last_source_dts + copier->usual_duration;

    if (frame->pts == AV_NOPTS_VALUE && reordered == 0)
        frame->pts = frame->dts != AV_NOPTS_VALUE ? frame->dts : following;
    if (frame->dts != AV_NOPTS_VALUE || frame->pts == AV_NOPTS_VALUE)
        return;
    if (copier->feed.frame_count == 0)
        frame->dts = frame->pts - reordered * copier->usual_duration;
    else
        frame->dts = FFMIN(frame->pts, following);
}

/* Moves a picture onto the timeline. Returns what is wrong with its times, if anything. */
static const char *place_picture(Copier *copier, Frame *frame)
{
    Feed *feed = &copier->feed;
    int64_t lead = frame->pts - frame->dts;

    copier->last_source_dts = frame->dts;
    frame->duration =
        timeline_duration(feed->cursor.timeline, frame->duration, copier->usual_duration);
    frame->dts = timeline_place(&feed->cursor, frame->dts, frame->duration);
    frame->pts = frame->dts + lead;
    if (feed->frame_count == 0)
        copier->last_key_dts = frame->dts;
    else
        frame->dts = FFMAX(frame->dts, copier->last_dts + 1);

    if (frame->pts < frame->dts)
        return "its timestamps are out of order";
    if (lead > (frame->key ? MAX_KEYFRAME_LEAD : feed->cursor.timeline->longest_gap))
        return "its pictures are decoded too long before they are shown";
    if (frame->dts + (frame->key ? 0 : frame->duration) - copier->last_key_dts > MAX_KEYFRAME_GAP ||
        frame->duration > MAX_KEYFRAME_GAP)
        return "its keyframes are more than 12 seconds apart";
    if (frame->key)
        copier->last_key_dts = frame->dts;
    return NULL;
}

/* False if the picture is not to be seen, or makes the copy unfit. */
static bool time_picture(Copier *copier, Frame *frame, const AVPacket *packet)
{
    Feed *feed = &copier->feed;

    if (feed->frame_count == 0 && !frame->key && !copier->cut_by_edit)
        return false;
    complete_times(copier, frame);
    if (frame->pts == AV_NOPTS_VALUE)
    {
        feed->why_unfit = "its pictures have no timestamps";
        return false;
    }
    if (frame->key)
        copier->hidden_before = feed->frame_count == 0 && !frame->closed ? frame->pts : INT64_MIN;
    if (frame->pts < copier->hidden_before)
        return false;

    /* A transport stream cannot hide a picture, so an edit may only drop the last ones. */
    if (packet->flags & AV_PKT_FLAG_DISCARD)
    {
        copier->cut_by_edit = true;
        return false;
    }
    feed->why_unfit = copier->cut_by_edit ? "an edit list cuts it between keyframes"
                                          : place_picture(copier, frame);
    return feed->why_unfit == NULL;
}

static void copy_packet(Feed *feed, const AVPacket *packet)
{
    Copier *copier = (Copier *)feed;
    bool is_picture = feed->cursor.is_picture;

    if (packet == NULL)
    {
        if (feed->frame_count == 0)
            feed->why_unfit = "it has no frame at which a copy could begin";
        return;
    }

    Frame *frame = framer_wrap(copier->framer, packet);

    if (frame == NULL)
    {
        if (++feed->damaged_count > TOLERATED_STRAYS + feed->frame_count / FRAMES_PER_STRAY)
            feed->why_unfit = "its frames are not in a form that players accept";
    }
    else if (is_picture ? time_picture(copier, frame, packet) : time_sound(copier, frame, packet))
        hand_on(copier, frame);
    else
        frame_free(frame);
}

static void free_copier(Feed *feed)
{
    framer_free(((Copier *)feed)->framer);
    watcher_free(((Copier *)feed)->watcher);
    av_free(feed);
}

static int64_t usual_duration(const Feed *feed)
{
    const AVCodecParameters *codec = feed->stream->codecpar;
    int samples = codec->codec_id == AV_CODEC_ID_AC3 ? 1536 : 1024;

    if (feed->cursor.is_picture)
        return picture_usual_duration(feed->format, feed->stream);
    if (codec->frame_size > 0)
        samples = codec->frame_size;
    return FFMAX(1, av_rescale(samples, TRANSPORT_HZ, codec->sample_rate));
}

Feed *copier_create(const Feed *base)
{
    Copier *copier = allocated(av_mallocz(sizeof(Copier)));
    const AVCodecParameters *codec = base->stream->codecpar;

    copier->feed = *base;
    copier->feed.take = copy_packet;
    copier->feed.free = free_copier;
    copier->feed.result = codec;
    copier->framer = framer_create(codec->codec_id, codec->extradata, codec->extradata_size);
    copier->watcher = watcher_create(codec->codec_id);
    copier->usual_duration = usual_duration(base);

    /* Program streams stamp only some pictures. For MPEG-2, libavformat can infer the others. */
    if (codec->codec_id == AV_CODEC_ID_MPEG2VIDEO)
        base->format->flags |= AVFMT_FLAG_GENPTS;
    return &copier->feed;
}
