#include "storage/media/convert/reader.h"

#include <libavutil/fifo.h>

#include "storage/media/convert/fitter.h"
#include "storage/media/convert/picture_encoding.h"
#include "storage/media/convert/report.h"
#include "storage/media/convert/sound_encoding.h"
#include "storage/media/convert/timeline.h"

struct Reader
{
    Source *source;
    Plan plan;
    int track_number;
    bool is_picture;
    AVStream *stream;
    int64_t usual_picture_duration;
    Timeline timeline;
    TimelineCursor cursors[MAX_TRACKS];
    int64_t first_decoded; /* of all tracks: time zero of the plain rendition */
    int64_t first_other_sound;

    AVPacket *packet;
    AVCodecContext *decoder;
    Fitter *fitter;
    AVFifo *frames;
    int64_t wanted; /* no picture is needed that another replaces before this time */
    bool finished;
    int64_t start;
    int64_t end;
    int64_t damaged_count;

    AVFifo *splice_points;
    int64_t last_splice_point;
    int64_t group; /* the latest group of pictures, or interval of sound, to have begun */
};

static AVFifo *create_queue(size_t item_size)
{
    AVFifo *queue = allocated(av_fifo_alloc2(16, item_size, AV_FIFO_FLAG_AUTO_GROW));

    av_fifo_auto_grow_limit(queue, SIZE_MAX);
    return queue;
}

static void add_splice_point(Reader *reader, int64_t time)
{
    require(av_fifo_write(reader->splice_points, &time, 1), "note a keyframe");
    reader->last_splice_point = time;
}

static void drop_frames(Reader *reader)
{
    for (AVFrame *frame; (frame = reader_take(reader)) != NULL;)
        av_frame_free(&frame);
}

static void queue_frame(void *owner, AVFrame *frame)
{
    Reader *reader = owner;
    AVFrame *kept = allocated(av_frame_alloc());

    if (reader->is_picture && frame->pts < reader->wanted)
        drop_frames(reader);
    av_frame_move_ref(kept, frame);
    require(av_fifo_write(reader->frames, &kept, 1), "keep a frame");
}

/* An open group is cut at its first picture to be shown, which comes before its keyframe. */
static void note_group(Reader *reader, const AVFrame *picture)
{
    if (picture->reordered_opaque <= reader->group)
        return;
    reader->group = picture->reordered_opaque;
    if (picture->pts >= reader->last_splice_point + LEAST_KEYFRAME_GAP)
        add_splice_point(reader, picture->pts);
}

static void take_decoded(void *owner, AVFrame *frame)
{
    Reader *reader = owner;
    bool first = reader->start == AV_NOPTS_VALUE;
    int64_t duration = reader->is_picture
                           ? timeline_duration(&reader->timeline, frame->pkt_duration,
                                               reader->usual_picture_duration)
                           : sound_duration(frame);

    frame->pts = frame->best_effort_timestamp;
    if (frame->pts == AV_NOPTS_VALUE)
        frame->pts = first ? reader->timeline.start : reader->end;
    if (first)
        reader->start = frame->pts;
    reader->end = FFMAX(reader->end, frame->pts + duration);
    if (reader->is_picture)
        note_group(reader, frame);
    if (reader->fitter != NULL)
        fitter_take(reader->fitter, frame);
}

/* Every reader mends the packets of all tracks, and so all close each jump alike. */
static void mend_times(Reader *reader, int track_number, AVPacket *packet)
{
    TimelineCursor *cursor = &reader->cursors[track_number];
    int64_t time = packet->dts != AV_NOPTS_VALUE ? packet->dts : packet->pts;
    int64_t duration = timeline_duration(&reader->timeline, packet->duration,
                                         cursor->is_picture ? reader->usual_picture_duration : 0);
    int64_t mended = timeline_place(cursor, time, duration);

    reader->first_decoded = FFMIN(reader->first_decoded, mended);
    if (!cursor->is_picture && track_number != reader->track_number &&
        !(packet->flags & AV_PKT_FLAG_DISCARD))
        reader->first_other_sound = FFMIN(reader->first_other_sound, mended);
    if (packet->dts != AV_NOPTS_VALUE)
        packet->dts = mended;
    if (packet->pts != AV_NOPTS_VALUE)
        packet->pts = FFABS(packet->pts - time) <= reader->timeline.longest_gap
                          ? packet->pts + (mended - time)
                          : AV_NOPTS_VALUE;
}

static void note_sound_interval(Reader *reader)
{
    int64_t time = reader->cursors[reader->track_number].last;
    int64_t interval = (time - reader->first_decoded) / SOUND_KEYFRAME_INTERVAL;

    if (interval > reader->group)
        add_splice_point(reader, time);
    reader->group = interval;
}

static void decode_packet(Reader *reader, const AVPacket *packet)
{
    const Track *track = &reader->plan.tracks[reader->track_number];

    /*
     * The decoder gives each picture the number that was set when its packet went in. The
     * keyframes of a picture that would be converted are no rendition's, and are not counted.
     */
    if (!reader->is_picture)
        note_sound_interval(reader);
    else if (packet->flags & AV_PKT_FLAG_KEY && track->why_converted == NULL)
        reader->decoder->reordered_opaque++;
    reader->damaged_count += decoder_run(reader->decoder, packet, take_decoded, reader);
}

static void finish(Reader *reader)
{
    reader->damaged_count += decoder_run(reader->decoder, NULL, take_decoded, reader);
    if (reader->fitter != NULL)
        fitter_drain(reader->fitter);
    reader->finished = true;
}

static void read_packet(Reader *reader)
{
    if (!source_read(reader->source, reader->packet))
    {
        finish(reader);
        return;
    }

    int number = plan_find_track(&reader->plan, reader->packet->stream_index);

    if (number >= 0)
        mend_times(reader, number, reader->packet);
    if (number == reader->track_number)
        decode_packet(reader, reader->packet);
    av_packet_unref(reader->packet);
}

Reader *reader_open(Source *source, const Plan *plan, int track_number,
                    const AVCodecContext *encoder)
{
    Reader *reader = allocated(av_malloc(sizeof(Reader)));

    *reader = (Reader){
        .source = source,
        .plan = *plan,
        .track_number = track_number,
        .is_picture = plan->tracks[track_number].is_picture,
        .stream = track_stream(&plan->tracks[track_number], source->format),
        .first_decoded = INT64_MAX,
        .first_other_sound = INT64_MAX,
        .packet = allocated(av_packet_alloc()),
        .frames = create_queue(sizeof(AVFrame *)),
        .wanted = INT64_MIN,
        .start = AV_NOPTS_VALUE,
        .end = INT64_MIN,
        .splice_points = create_queue(sizeof(int64_t)),
        .last_splice_point = INT64_MIN,
    };
    timeline_init(&reader->timeline, source->format);
    for (int number = 0; number < plan->track_count; number++)
        reader->cursors[number] = (TimelineCursor){.timeline = &reader->timeline,
                                                   .is_picture = plan->tracks[number].is_picture};
    if (plan->tracks[0].is_picture)
        reader->usual_picture_duration =
            picture_usual_duration(source->format, track_stream(plan->tracks, source->format));
    reader->decoder = decoder_open(reader->stream->codecpar);
    reader->decoder->reordered_opaque = 0;
    if (encoder != NULL)
    {
        reader->fitter = fitter_create(reader->stream, encoder, queue_frame, reader);
        fitter_set_speed(reader->fitter, plan->speed);
    }

    while (!reader->finished && reader->start == AV_NOPTS_VALUE)
        read_packet(reader);
    return reader;
}

int64_t reader_start(const Reader *reader)
{
    return reader->start;
}

int64_t reader_start_of_all_sound(const Reader *reader)
{
    return FFMIN(reader->start, reader->first_other_sound);
}

bool reader_lasts_beyond(Reader *reader, int64_t time)
{
    reader->wanted = time;
    while (!reader->finished && reader->end <= time)
        read_packet(reader);
    return reader->end > time;
}

int64_t reader_end(const Reader *reader)
{
    return reader->end;
}

const AVFrame *reader_peek(Reader *reader)
{
    AVFrame *frame = NULL;

    while (av_fifo_peek(reader->frames, &frame, 1, 0) < 0 && !reader->finished)
        read_packet(reader);
    return frame;
}

AVFrame *reader_take(Reader *reader)
{
    AVFrame *frame = NULL;

    av_fifo_read(reader->frames, &frame, 1);
    return frame;
}

bool reader_pass_splice_points(Reader *reader, int64_t time)
{
    bool passed = false;
    int64_t point;

    reader_lasts_beyond(reader, time);
    while (av_fifo_peek(reader->splice_points, &point, 1, 0) >= 0 && point < time)
    {
        av_fifo_drain2(reader->splice_points, 1);
        passed = true;
    }
    return passed;
}

void reader_account(const Reader *reader, Outcome *outcome)
{
    outcome->source = reader->source;
    outcome->stream = reader->stream;
    outcome->damaged_count = reader->damaged_count;
    outcome->jumps = reader->timeline.jumps;
}

void reader_close(Reader *reader)
{
    if (reader == NULL)
        return;
    drop_frames(reader);
    av_fifo_freep2(&reader->frames);
    av_fifo_freep2(&reader->splice_points);
    fitter_free(reader->fitter);
    avcodec_free_context(&reader->decoder);
    av_packet_free(&reader->packet);
    source_close(reader->source);
    av_free(reader);
}
