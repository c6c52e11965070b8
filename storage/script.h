/*
 * A script: cuts of placed renditions, one after another, seen as one stream.
 *
 * It maps that stream's times, bytes, keyframes and HLS segments to those of its parts, and lists
 * the steps that read it: one for each unit that a part touches. A whole clip is a script of one
 * part that is not spliced; a channel's script grows at its end and is forgotten at its start.
 *
 * Functions that look something up need a script with a part, and an argument within it.
 */
#ifndef REEL_SCRIPT_H
#define REEL_SCRIPT_H

#include "storage/disk/layout.h"
#include "storage/media/splice.h"

typedef struct Part
{
    Cut cut;
    const UnitMap *map;
    Speed speed;  /* for script_append() to retime a cut that has no sound */
    void *source; /* the caller's, as are the next three */
    int64_t item;
    int64_t clip;
    int64_t late_us;

    /* The script fills in the rest. */
    Splice splice;
    bool spliced;
    Joint joint; /* as it was before this part */
    int64_t time_us;
    int64_t length_us;
    int64_t offset;
    int64_t size;
    int64_t rendition_offset;
    int64_t first_step;
    int64_t first_segment;
} Part;

/* The caller owns `parts`, and sees that it has room. The other totals begin where it likes. */
typedef struct Script
{
    Part *parts;
    int32_t part_count;
    bool endless;
    Joint joint;
    int64_t length_us;
    int64_t size;
    int64_t step_count;
    int64_t segment_count;
    int64_t longest_segment_us;
    int64_t discontinuity; /* for HLS; a channel's is higher each time that it goes on air */
} Script;

/* One unit to read, and the range of the stream that it gives. */
typedef struct Step
{
    const Part *part;
    int32_t unit;
    int64_t skipped; /* bytes at the unit's start that are outside the cut */
    int64_t offset;
    int64_t size;
    int64_t round; /* of the stream's time, by whose start it must be in memory; it never falls */
} Step;

/* Makes a whole rendition the one part of an empty script, with its bytes as they are. */
void script_set_whole(Script *script, Part part);

/* Splices a cut on, at the script's end or later. */
void script_append(Script *script, Part part, int64_t time_us);

/* Ends the script at one of its keyframes. Parts that go stay in the array, past part_count. */
void script_truncate(Script *script, int64_t offset);

void script_forget_first(Script *script);

/* The bytes that a player needs to play up to any time. */
int64_t script_offset_at(const Script *script, int64_t time_us);

const Part *script_part_at(const Script *script, int64_t offset);

/* What a part plays before one of its keyframes, which may be nothing. */
Cut part_before(const Part *part, int64_t offset);

Step script_step(const Script *script, int64_t number);

/* The step that holds a byte; step_count at the end. */
int64_t script_step_at(const Script *script, int64_t offset);

/* The last keyframe at or before an offset, or the first at or after it, which may be the end. */
Keyframe script_keyframe_before(const Script *script, int64_t offset);
Keyframe script_keyframe_from(const Script *script, int64_t offset);

/* The last keyframe at or before a time, or else the first. */
Keyframe script_keyframe_at_time(const Script *script, int64_t time_us);

Segment script_segment(const Script *script, int64_t number);

/* The segment that holds a byte; segment_count at the end. */
int64_t script_segment_at(const Script *script, int64_t offset);

/* The bytes of pool that a step takes. */
int64_t step_memory(Step step);

/*
 * The most pool that the script takes, if each step is read in the round before it is needed and
 * is kept until `lag` rounds after the one that sends its last byte.
 */
int64_t script_peak_memory(const Script *script, int64_t lag);

/* Of the busiest round, in bits a second. */
int64_t script_peak_rate(const Script *script);
int64_t rendition_peak_rate(const MediaIndex *index);

#endif
