#include "storage/media/convert/multiplexer.h"

#include "storage/media/convert/index_writer.h"
#include "storage/media/convert/packetizer.h"
#include "storage/media/convert/report.h"
#include "storage/media/converter.h"

/* ETSI TR 101 290 wants a PCR every 40 ms, and the tables every 500 ms. */
#define CLOCK_INTERVAL MILLISECONDS(40)
#define LONGEST_CLOCK_RUN MILLISECONDS(140)
#define TABLE_INTERVAL (MILLISECONDS(500) - LONGEST_CLOCK_RUN)

/* The frames of sound that begin within one cell of this grid share a PES packet. */
#define SOUND_CELL MILLISECONDS(100)
#define MAX_SOUND_PES_BYTES 32768

/* Between frames that are not further apart than this, a decoder can count its way. */
#define SOUND_SEAM MILLISECONDS(3)

/* Whole cells, so that all tracks are cut alike, and often enough to need no other tables. */
#define SOUND_KEYFRAME_INTERVAL (4 * SOUND_CELL)

/* Sound gets keyframes of its own only when it is this far from the first or last picture. */
#define PICTURE_REACH MILLISECONDS(500)

/* Where every picture is a key, the tables and the index would outweigh their use. */
#define LEAST_KEYFRAME_GAP MILLISECONDS(100)

/* What must be known of every track beyond a frame before that frame can be placed. */
#define LOOKAHEAD (MAX_KEYFRAME_LEAD + 2 * SOUND_CELL)

/* When so much is waiting for a track, that track has evidently paused or ended. */
#define MAX_QUEUED_BYTES ((size_t)96 << 20)

#define PICTURE_TRACK 0
#define CLOCK_TRACK 0
#define NEVER (INT64_MIN / 2)

typedef struct Queue
{
    Frame *head;
    Frame *tail;
} Queue;

/* Once the first frame is written, all times here and in the queues count from that frame. */
struct Multiplexer
{
    Packetizer *packetizer;
    IndexWriter *index;
    int track_count;
    int first_sound_track; /* one if there is a picture, else zero */
    Queue queues[MAX_TRACKS];
    size_t queued_bytes;

    bool started;
    int64_t origin; /* what was taken off the times of the frames */
    int64_t now;    /* the latest time at which anything was written */
    int64_t last_clock;
    int64_t last_tables;
    int64_t last_keyframe;

    int64_t first_shown;
    int64_t picture_end; /* zero before the first picture */
    int64_t sound_end;
    int64_t late_sound_frames;
};

static int64_t to_microseconds(int64_t time)
{
    return av_rescale(time, 1000000, TRANSPORT_HZ);
}

static size_t footprint(const Frame *frame)
{
    return sizeof(Frame) + frame->capacity;
}

static Frame *dequeue(Multiplexer *multiplexer, int track)
{
    Frame *frame = multiplexer->queues[track].head;

    multiplexer->queues[track].head = frame->next;
    multiplexer->queued_bytes -= footprint(frame);
    return frame;
}

static const Frame *next_picture(const Multiplexer *multiplexer)
{
    return multiplexer->first_sound_track > 0 ? multiplexer->queues[PICTURE_TRACK].head : NULL;
}

static void write_tables(Multiplexer *multiplexer)
{
    packetizer_write_tables(multiplexer->packetizer);
    multiplexer->last_tables = multiplexer->now;
}

static void write_tables_if_due(Multiplexer *multiplexer)
{
    if (multiplexer->now - multiplexer->last_tables >= TABLE_INTERVAL)
        write_tables(multiplexer);
}

static void reach(Multiplexer *multiplexer, int64_t time)
{
    multiplexer->now = FFMAX(multiplexer->now, time);
    index_writer_reach(multiplexer->index, to_microseconds(multiplexer->now),
                       packetizer_offset(multiplexer->packetizer));
}

static void write_clock(Multiplexer *multiplexer, int64_t time)
{
    packetizer_write_clock(multiplexer->packetizer, time);
    multiplexer->last_clock = time;
}

/* Moves on to a time, keeping up the clock and the tables through any stretch with no frames. */
static void advance(Multiplexer *multiplexer, int64_t time)
{
    if (time > SECONDS(CONVERTER_MAX_HOURS * INT64_C(3600)))
        fail_on_file("the file plays for longer than the limit of %d hours", CONVERTER_MAX_HOURS);
    while (multiplexer->last_clock != NEVER && time - multiplexer->last_clock > CLOCK_INTERVAL)
    {
        reach(multiplexer, multiplexer->last_clock + CLOCK_INTERVAL);
        write_tables_if_due(multiplexer);
        write_clock(multiplexer, multiplexer->last_clock + CLOCK_INTERVAL);
    }
    reach(multiplexer, time);
}

/* The key is a picture, or NULL where there is only sound. */
static void mark_keyframe(Multiplexer *multiplexer, int64_t shown, const Frame *key)
{
    SplicePoint point = packetizer_position(multiplexer->packetizer);

    point.time_us = to_microseconds(multiplexer->now);
    point.shown_us = to_microseconds(shown);
    point.has_picture = key != NULL;
    point.closed = key == NULL || key->closed;
    index_writer_add_keyframe(multiplexer->index, &point);
    multiplexer->last_keyframe = multiplexer->now;
    write_tables(multiplexer);
}

/* A frame's own packets carry the clock up to the next frame, which saves packets of padding. */
static ClockRun plan_clock_run(const Multiplexer *multiplexer)
{
    const Frame *next = multiplexer->queues[CLOCK_TRACK].head;
    int64_t span = next != NULL ? next->dts - multiplexer->now : 0;
    ClockRun run = {.first = multiplexer->now, .count = multiplexer->now > multiplexer->last_clock};

    if (run.count > 0 && span > CLOCK_INTERVAL && span <= LONGEST_CLOCK_RUN)
    {
        run.count = (int)((span + CLOCK_INTERVAL - 1) / CLOCK_INTERVAL);
        run.step = (span + run.count - 1) / run.count;
    }
    return run;
}

/* Writes a frame at the present time, and frees it. */
static void write_frame(Multiplexer *multiplexer, int track, Frame *frame)
{
    ClockRun run = track == CLOCK_TRACK ? plan_clock_run(multiplexer) : (ClockRun){0};
    int64_t *end = track < multiplexer->first_sound_track ? &multiplexer->picture_end
                                                          : &multiplexer->sound_end;

    write_tables_if_due(multiplexer);
    if (multiplexer->last_clock == NEVER && run.count == 0)
        write_clock(multiplexer, multiplexer->now);

    int clocks = packetizer_write_frame(multiplexer->packetizer, track, frame, run);

    if (clocks > 0)
        multiplexer->last_clock = run.first + (clocks - 1) * run.step;
    multiplexer->first_shown = FFMIN(multiplexer->first_shown, frame->pts);
    *end = FFMAX(*end, frame->pts + frame->duration);
    frame_free(frame);
}

/* When the first picture from a keyframe on is shown. That need not be the keyframe itself. */
static int64_t shown_from(const Frame *key)
{
    int64_t shown = FFMIN(key->pts, key->dts + MAX_KEYFRAME_LEAD);

    for (const Frame *frame = key->next; frame != NULL && frame->dts < shown; frame = frame->next)
        shown = FFMIN(shown, frame->pts);
    return shown;
}

/* Where a PES packet of sound that begins at a time must end: at its cell's end or a keyframe. */
static int64_t sound_limit(const Multiplexer *multiplexer, int64_t start)
{
    int64_t limit = (start / SOUND_CELL + 1) * SOUND_CELL;

    for (const Frame *picture = next_picture(multiplexer); picture != NULL && picture->dts < limit;
         picture = picture->next)
        if (picture->key && shown_from(picture) > start)
            limit = FFMIN(limit, shown_from(picture));
    return limit;
}

static void write_sound(Multiplexer *multiplexer, int track)
{
    const Queue *queue = &multiplexer->queues[track];
    Frame *run = dequeue(multiplexer, track);
    int64_t limit = sound_limit(multiplexer, run->pts);

    while (queue->head != NULL && queue->head->pts < limit &&
           FFABS(queue->head->pts - (run->pts + run->duration)) <= SOUND_SEAM &&
           run->size + queue->head->size <= MAX_SOUND_PES_BYTES)
    {
        Frame *frame = dequeue(multiplexer, track);

        frame_append(run, frame->data, frame->size);
        run->duration += frame->duration;
        frame_free(frame);
    }
    run->key = true;
    write_frame(multiplexer, track, run);
}

static bool picture_is_near(const Multiplexer *multiplexer)
{
    const Frame *picture = next_picture(multiplexer);

    if (multiplexer->picture_end == 0)
        return picture != NULL && picture->dts <= multiplexer->now + PICTURE_REACH;
    return picture != NULL || multiplexer->now <= multiplexer->picture_end + PICTURE_REACH;
}

static void place_sound(Multiplexer *multiplexer, int track)
{
    advance(multiplexer, multiplexer->queues[track].head->dts);

    int64_t now = multiplexer->now;

    if (now / SOUND_KEYFRAME_INTERVAL > multiplexer->last_keyframe / SOUND_KEYFRAME_INTERVAL &&
        !picture_is_near(multiplexer))
        mark_keyframe(multiplexer, now, NULL);
    write_sound(multiplexer, track);
}

static void place_picture(Multiplexer *multiplexer, int64_t time)
{
    const Frame *picture = next_picture(multiplexer);

    advance(multiplexer, time);
    if (picture->key && multiplexer->now - multiplexer->last_keyframe >= LEAST_KEYFRAME_GAP)
    {
        int64_t shown = shown_from(picture);

        for (int track = multiplexer->first_sound_track; track < multiplexer->track_count; track++)
        {
            const Queue *queue = &multiplexer->queues[track];

            /* Nothing can go before the first keyframe, which takes in the earlier sound. */
            if (queue->head != NULL && multiplexer->last_keyframe == NEVER)
                shown = FFMIN(shown, queue->head->pts);
            while (queue->head != NULL && queue->head->pts < shown)
                write_sound(multiplexer, track);
        }
        mark_keyframe(multiplexer, shown, picture);
    }
    write_frame(multiplexer, PICTURE_TRACK, dequeue(multiplexer, PICTURE_TRACK));
}

/* The track whose next frame is decoded first, the picture in a tie; -1 if nothing is queued. */
static int earliest_track(const Multiplexer *multiplexer)
{
    const Queue *queues = multiplexer->queues;
    int earliest = -1;

    for (int track = 0; track < multiplexer->track_count; track++)
        if (queues[track].head != NULL &&
            (earliest < 0 || queues[track].head->dts < queues[earliest].head->dts))
            earliest = track;
    return earliest;
}

static void count_from_origin(const Multiplexer *multiplexer, Frame *frame)
{
    frame->dts -= multiplexer->origin;
    frame->pts -= multiplexer->origin;
}

static void start(Multiplexer *multiplexer, int64_t origin)
{
    multiplexer->started = true;
    multiplexer->origin = origin;
    for (int track = 0; track < multiplexer->track_count; track++)
        for (Frame *frame = multiplexer->queues[track].head; frame != NULL; frame = frame->next)
            count_from_origin(multiplexer, frame);
}

static void place_next(Multiplexer *multiplexer, int track)
{
    if (!multiplexer->started)
    {
        start(multiplexer, multiplexer->queues[track].head->dts);
        if (picture_is_near(multiplexer))
        {
            place_picture(multiplexer, 0);
            return;
        }
    }
    if (track < multiplexer->first_sound_track)
        place_picture(multiplexer, next_picture(multiplexer)->dts);
    else
        place_sound(multiplexer, track);
}

static bool can_place(const Multiplexer *multiplexer, int track)
{
    int64_t horizon = multiplexer->queues[track].head->dts + LOOKAHEAD;

    if (multiplexer->queued_bytes > MAX_QUEUED_BYTES)
        return true;
    for (int other = 0; other < multiplexer->track_count; other++)
    {
        const Queue *queue = &multiplexer->queues[other];

        if (queue->head == NULL || queue->tail->dts < horizon)
            return false;
    }
    return true;
}

Multiplexer *multiplexer_create(const Plan *plan)
{
    Multiplexer *multiplexer = allocated(calloc(1, sizeof(Multiplexer)));

    multiplexer->track_count = plan->track_count;
    multiplexer->first_sound_track = plan->tracks[0].is_picture ? 1 : 0;
    multiplexer->packetizer = packetizer_create(plan);
    multiplexer->index = index_writer_create(plan->track_count - multiplexer->first_sound_track);
    multiplexer->last_clock = NEVER;
    multiplexer->last_keyframe = NEVER;
    multiplexer->first_shown = INT64_MAX;
    return multiplexer;
}

void multiplexer_add(Multiplexer *multiplexer, int track_number, Frame *frame)
{
    Queue *queue = &multiplexer->queues[track_number];
    int track;

    count_from_origin(multiplexer, frame);
    if (multiplexer->started && frame->dts < multiplexer->now)
    {
        if (track_number < multiplexer->first_sound_track)
            fail_on_file("the file stores its pictures too far behind their sound");
        multiplexer->late_sound_frames++;
        frame_free(frame);
        return;
    }

    *(queue->head == NULL ? &queue->head : &queue->tail->next) = frame;
    queue->tail = frame;
    multiplexer->queued_bytes += footprint(frame);
    while ((track = earliest_track(multiplexer)) >= 0 && can_place(multiplexer, track))
        place_next(multiplexer, track);
}

MultiplexerTotals multiplexer_finish(Multiplexer *multiplexer)
{
    int track;

    while ((track = earliest_track(multiplexer)) >= 0)
        place_next(multiplexer, track);

    int64_t end = FFMAX(multiplexer->picture_end, multiplexer->sound_end);
    int64_t length = FFMAX(1, end - multiplexer->first_shown);

    advance(multiplexer, length);

    IndexEnding ending = {
        .end = packetizer_position(multiplexer->packetizer),
        .picture_end_us = to_microseconds(multiplexer->picture_end),
        .sound_end_us = to_microseconds(multiplexer->sound_end),
        .checksum = packetizer_finish(multiplexer->packetizer),
    };

    ending.end.time_us = to_microseconds(length);
    ending.end.shown_us = to_microseconds(end);
    ending.end.closed = true;
    index_writer_finish(multiplexer->index, &ending);
    return (MultiplexerTotals){length, multiplexer->late_sound_frames};
}

void multiplexer_free(Multiplexer *multiplexer)
{
    for (int track = 0; track < multiplexer->track_count; track++)
        while (multiplexer->queues[track].head != NULL)
            frame_free(dequeue(multiplexer, track));
    packetizer_free(multiplexer->packetizer);
    index_writer_free(multiplexer->index);
    free(multiplexer);
}
