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

_Static_assert(SOUND_KEYFRAME_INTERVAL % SOUND_CELL == 0, "all tracks must be cut alike");

/* Sound gets keyframes of its own only when it is this far from the first or last picture. */
#define PICTURE_REACH MILLISECONDS(500)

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
    Span spans[MAX_TRACKS]; /* these alone stay in the time of the frames as they were given */
    int64_t least_keyframe_gap;
    bool chooses_sound_keys;

    bool started;
    int64_t origin; /* what was taken off the times of the frames */
    int64_t now;    /* the latest time at which anything was written */
    int64_t last_clock;
    int64_t last_tables;
    int64_t last_keyframe;

    int64_t first_shown;
    int64_t picture_end; /* zero before the first picture */
    int64_t sound_end;
    int64_t last_picture_dts;
    MultiplexerTotals totals;
};

static int64_t to_microseconds(int64_t time)
{
    return av_rescale(time, 1000000, TRANSPORT_HZ);
}

static size_t footprint(const Frame *frame)
{
    return sizeof(Frame) + frame->capacity;
}

static void enqueue(Multiplexer *multiplexer, int track, Frame *frame)
{
    Queue *queue = &multiplexer->queues[track];

    frame->next = NULL;
    *(queue->head == NULL ? &queue->head : &queue->tail->next) = frame;
    queue->tail = frame;
    multiplexer->queued_bytes += footprint(frame);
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

static void note_splice_point(Multiplexer *multiplexer, const SplicePoint *point, int64_t lead)
{
    MultiplexerTotals *totals = &multiplexer->totals;

    totals->least_lead = FFMIN(totals->least_lead, lead);
    totals->greatest_lead = FFMAX(totals->greatest_lead, lead);
    if (!point->closed || point->has_picture != (multiplexer->first_sound_track > 0))
        totals->cuts_cleanly = false;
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
    note_splice_point(multiplexer, &point, shown - multiplexer->now);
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

    while (queue->head != NULL && !queue->head->key && queue->head->pts < limit &&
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
    const Frame *sound = multiplexer->queues[track].head;

    advance(multiplexer, sound->dts);

    int64_t now = multiplexer->now;
    bool due = now / SOUND_KEYFRAME_INTERVAL > multiplexer->last_keyframe / SOUND_KEYFRAME_INTERVAL;

    if (sound->key || (due && multiplexer->chooses_sound_keys && !picture_is_near(multiplexer)))
        mark_keyframe(multiplexer, now, NULL);
    write_sound(multiplexer, track);
}

static void place_picture(Multiplexer *multiplexer, int64_t time)
{
    const Frame *picture = next_picture(multiplexer);

    advance(multiplexer, time);
    if (picture->key &&
        multiplexer->now - multiplexer->last_keyframe >= multiplexer->least_keyframe_gap)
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
    multiplexer->last_picture_dts = picture->dts;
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

/* The span of all sound tracks together. It is empty, with its start last, if there is no sound. */
static Span sound_span(const Multiplexer *multiplexer)
{
    Span all = {INT64_MAX, INT64_MIN};

    for (int track = multiplexer->first_sound_track; track < multiplexer->track_count; track++)
    {
        all.start = FFMIN(all.start, multiplexer->spans[track].start);
        all.end = FFMAX(all.end, multiplexer->spans[track].end);
    }
    return all;
}

/* Drops the queued sound that begins outside a span. */
static void trim_sound(Multiplexer *multiplexer, Span kept)
{
    for (int track = multiplexer->first_sound_track; track < multiplexer->track_count; track++)
    {
        Queue all = multiplexer->queues[track];

        multiplexer->queues[track].head = NULL;
        for (Frame *frame = all.head, *next; frame != NULL; frame = next)
        {
            next = frame->next;
            multiplexer->queued_bytes -= footprint(frame);
            if (frame->pts >= kept.start && frame->pts < kept.end)
                enqueue(multiplexer, track, frame);
            else
                frame_free(frame);
        }
    }
}

static void start(Multiplexer *multiplexer)
{
    if (next_picture(multiplexer) != NULL)
        trim_sound(multiplexer, (Span){rendition_start(multiplexer->spans[PICTURE_TRACK].start,
                                                       sound_span(multiplexer).start),
                                       INT64_MAX});
    multiplexer->started = true;
    multiplexer->origin = multiplexer->queues[earliest_track(multiplexer)].head->dts;
    for (int track = 0; track < multiplexer->track_count; track++)
        for (Frame *frame = multiplexer->queues[track].head; frame != NULL; frame = frame->next)
            count_from_origin(multiplexer, frame);
    if (picture_is_near(multiplexer))
        place_picture(multiplexer, 0);
}

static void place_next(Multiplexer *multiplexer, int track)
{
    if (!multiplexer->started)
        start(multiplexer);
    else if (track < multiplexer->first_sound_track)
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

/* In the time of the frames as they were given. */
static int64_t rendition_end(const Multiplexer *multiplexer)
{
    int64_t picture_end = multiplexer->spans[PICTURE_TRACK].end;
    int64_t sound_end = sound_span(multiplexer).end;

    if (multiplexer->first_sound_track > 0 && sound_end <= picture_end + SOUND_SLACK)
        return picture_end;
    return sound_end;
}

/* Whether each track would run on into that of a next rendition, with no pause and no step back. */
static bool ends_are_even(const Multiplexer *multiplexer, int64_t end)
{
    bool has_picture = multiplexer->first_sound_track > 0;

    for (int track = 0; track < multiplexer->track_count; track++)
    {
        Span span = multiplexer->spans[track];
        int64_t slack = track < multiplexer->first_sound_track ? 0 : SOUND_SLACK;

        if (span.start - multiplexer->origin > multiplexer->first_shown + slack ||
            span.end - multiplexer->origin < end - slack)
            return false;
    }
    return !has_picture || multiplexer->last_picture_dts < end - multiplexer->first_shown;
}

int64_t rendition_start(int64_t picture_start, int64_t sound_start)
{
    if (picture_start == AV_NOPTS_VALUE ||
        (sound_start != AV_NOPTS_VALUE && sound_start < picture_start - SOUND_SLACK))
        return sound_start;
    return picture_start;
}

Multiplexer *multiplexer_create(const Plan *plan)
{
    Multiplexer *multiplexer = allocated(calloc(1, sizeof(Multiplexer)));

    multiplexer->track_count = plan->track_count;
    multiplexer->first_sound_track = plan_first_sound(plan);
    multiplexer->least_keyframe_gap = plan->indexes_every_key ? 0 : LEAST_KEYFRAME_GAP;
    multiplexer->chooses_sound_keys = plan->speed == SPEED_NORMAL;
    multiplexer->packetizer = packetizer_create(plan);
    multiplexer->index = index_writer_create(plan->track_count - multiplexer->first_sound_track);
    multiplexer->last_clock = NEVER;
    multiplexer->last_keyframe = NEVER;
    multiplexer->first_shown = INT64_MAX;
    multiplexer->totals = (MultiplexerTotals){.least_lead = INT64_MAX, .cuts_cleanly = true};
    for (int track = 0; track < plan->track_count; track++)
        multiplexer->spans[track] = (Span){-NEVER, NEVER};
    return multiplexer;
}

void multiplexer_add(Multiplexer *multiplexer, int track_number, Frame *frame)
{
    Span *span = &multiplexer->spans[track_number];
    int track;

    span->start = FFMIN(span->start, frame->pts);
    span->end = FFMAX(span->end, frame->pts + frame->duration);
    count_from_origin(multiplexer, frame);
    if (multiplexer->started && frame->dts < multiplexer->now)
    {
        if (track_number < multiplexer->first_sound_track)
            fail_on_file("the file stores its pictures too far behind their sound");
        multiplexer->totals.late_sound_frames++;
        frame_free(frame);
        return;
    }

    enqueue(multiplexer, track_number, frame);
    while ((track = earliest_track(multiplexer)) >= 0 && can_place(multiplexer, track))
        place_next(multiplexer, track);
}

Span multiplexer_span(const Multiplexer *multiplexer, int track_number)
{
    return multiplexer->spans[track_number];
}

MultiplexerTotals multiplexer_finish(Multiplexer *multiplexer)
{
    int track;

    trim_sound(multiplexer, (Span){INT64_MIN, rendition_end(multiplexer) - multiplexer->origin});
    while ((track = earliest_track(multiplexer)) >= 0)
        place_next(multiplexer, track);

    int64_t end = rendition_end(multiplexer) - multiplexer->origin;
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
    multiplexer->totals.length = length;
    multiplexer->totals.cuts_cleanly &= ends_are_even(multiplexer, end);
    return multiplexer->totals;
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
