#include "storage/media/convert/timeline.h"

#include "storage/media/convert/frame.h"

/*
 * Broadcast formats jump as a matter of course, but a rendition is one too, and the gaps between
 * its pictures must stay. In other formats, even a long gap may be a slide on show.
 */
#define LONGEST_BROADCAST_GAP MAX_KEYFRAME_GAP
#define LONGEST_GAP SECONDS(120)

/* A step back that is smaller than this is a sloppy timestamp. */
#define JITTER MILLISECONDS(500)

/* How far a track that is playing may trail the others in the order of the file. */
#define SKEW SECONDS(2)

void timeline_init(Timeline *timeline, const AVFormatContext *format)
{
    bool broadcast = format->iformat->flags & AVFMT_TS_DISCONT;

    *timeline = (Timeline){.longest_gap = broadcast ? LONGEST_BROADCAST_GAP : LONGEST_GAP};
}

static bool is_plausible(const TimelineCursor *cursor, int64_t time, int64_t slack)
{
    const Timeline *timeline = cursor->timeline;
    int64_t earliest =
        cursor->started ? cursor->last - slack : timeline->start - timeline->longest_gap;

    return time >= earliest && time <= timeline->frontier + timeline->longest_gap;
}

/* Takes the shift of a jump that another track has met, if this track has now met it too. */
static bool follow_jump(TimelineCursor *cursor, int64_t time)
{
    Timeline *timeline = cursor->timeline;
    bool unbroken = cursor->started && FFABS(time + cursor->shift - cursor->next) <= JITTER;

    if (cursor->jumps == timeline->jumps || unbroken ||
        !is_plausible(cursor, time + timeline->shift, SKEW))
        return false;

    /* Sound that overlaps can be dropped, but pictures cannot, so the sound gives way. */
    if (cursor->is_picture && cursor->started)
        timeline->shift = FFMAX(timeline->shift, cursor->next - time);
    return true;
}

static void close_jump(TimelineCursor *cursor, int64_t time)
{
    Timeline *timeline = cursor->timeline;
    bool playing = cursor->started && cursor->next >= timeline->frontier - SKEW;

    /* Going on from the track's own end means that one stray timestamp does no lasting harm. */
    timeline->shift = (playing ? cursor->next : timeline->frontier) - time;
    timeline->jumps++;
}

static int64_t mend(TimelineCursor *cursor, int64_t time)
{
    Timeline *timeline = cursor->timeline;

    if (cursor->jumps == timeline->jumps)
        cursor->shift = timeline->shift;
    if (!follow_jump(cursor, time))
    {
        if (is_plausible(cursor, time + cursor->shift, JITTER))
            return time + cursor->shift;
        close_jump(cursor, time);
    }
    cursor->jumps = timeline->jumps;
    cursor->shift = timeline->shift;
    return time + cursor->shift;
}

int64_t timeline_place(TimelineCursor *cursor, int64_t time, int64_t duration)
{
    Timeline *timeline = cursor->timeline;

    if (!timeline->started)
    {
        timeline->started = true;
        timeline->start = timeline->frontier = time == AV_NOPTS_VALUE ? 0 : time;
    }
    if (time == AV_NOPTS_VALUE)
        cursor->last = cursor->started ? cursor->next : timeline->start;
    else
        cursor->last = mend(cursor, time);
    cursor->started = true;
    cursor->next = cursor->last + duration;
    timeline->frontier = FFMAX(timeline->frontier, cursor->next);
    return cursor->last;
}

int64_t timeline_duration(const Timeline *timeline, int64_t stated, int64_t usual)
{
    return stated > 0 && stated <= timeline->longest_gap ? stated : usual;
}
