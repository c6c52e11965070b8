#include <stddef.h>
#include <string.h>

#include "storage/disk/model.h"
#include "storage/disk/pool.h"
#include "storage/script.h"

static int64_t clamp(int64_t value, int64_t least, int64_t most)
{
    return value < least ? least : value > most ? most : value;
}

/* The last part in which a field, which rises from part to part, is at most a value. */
static const Part *find_part(const Script *script, size_t field, int64_t value)
{
    int32_t low = 0;
    int32_t high = script->part_count - 1;

    while (low < high)
    {
        int32_t middle = high - (high - low) / 2;

        if (*(const int64_t *)((const char *)&script->parts[middle] + field) <= value)
            low = middle;
        else
            high = middle - 1;
    }
    return &script->parts[low];
}

const Part *script_part_at(const Script *script, int64_t offset)
{
    return find_part(script, offsetof(Part, offset), offset);
}

static int64_t in_rendition(const Part *part, int64_t offset)
{
    return part->rendition_offset + (offset - part->offset);
}

Cut part_before(const Part *part, int64_t offset)
{
    Cut cut = part->cut;

    cut.end_keyframe = media_index_keyframe_before(cut.index, in_rendition(part, offset));
    return cut;
}

static int64_t in_stream(const Part *part, int64_t rendition_offset)
{
    return part->offset + clamp(rendition_offset - part->rendition_offset, 0, part->size);
}

/* Steps and segments are counted from those that hold the part's first byte. */

static int32_t first_unit_of(const Part *part)
{
    return unit_map_unit_at(part->map, part->rendition_offset);
}

static int32_t first_segment_of(const Part *part)
{
    return media_index_segment_at(part->cut.index, part->rendition_offset);
}

int64_t script_step_at(const Script *script, int64_t offset)
{
    const Part *part = script_part_at(script, offset);

    if (offset >= script->size)
        return script->step_count;
    return part->first_step + unit_map_unit_at(part->map, in_rendition(part, offset)) -
           first_unit_of(part);
}

int64_t script_segment_at(const Script *script, int64_t offset)
{
    const Part *part = script_part_at(script, offset);

    if (offset >= script->size)
        return script->segment_count;
    return part->first_segment +
           media_index_segment_at(part->cut.index, in_rendition(part, offset)) -
           first_segment_of(part);
}

/* Retiming rounds each end of a segment by itself, which may add a microsecond. */
static int64_t longest_segment_us(const Part *part)
{
    return speed_takes(part->speed, part->cut.index->longest_segment_us) +
           (part->speed != SPEED_NORMAL);
}

static void add_part(Script *script, Part part)
{
    part.rendition_offset = media_index_keyframe(part.cut.index, part.cut.first_keyframe).offset;
    part.size = media_index_splice_point(part.cut.index, part.cut.end_keyframe).offset -
                part.rendition_offset;
    part.offset = script->size;
    part.first_step = script->step_count;
    part.first_segment = script->segment_count;
    script->parts[script->part_count++] = part;

    script->length_us = part.time_us + part.length_us;
    script->size += part.size;
    script->step_count = script_step_at(script, script->size - 1) + 1;
    script->segment_count = script_segment_at(script, script->size - 1) + 1;

    /* That of an endless script is fixed beforehand, as HLS does not let it change. */
    if (!script->endless && script->longest_segment_us < longest_segment_us(&part))
        script->longest_segment_us = longest_segment_us(&part);
}

void script_set_whole(Script *script, Part part)
{
    part.cut.first_keyframe = 0;
    part.cut.end_keyframe = part.cut.index->keyframe_count;
    part.spliced = false;
    part.splice = (Splice){0};
    part.time_us = 0;
    part.length_us = part.cut.index->length_us;
    add_part(script, part);
}

void script_append(Script *script, Part part, int64_t time_us)
{
    part.spliced = true;
    part.joint = script->joint;
    part.splice = splice_at_speed(&script->joint, part.cut, time_us, part.speed);
    part.time_us = time_us;
    part.length_us = speed_takes(part.speed, cut_length_us(part.cut));
    add_part(script, part);
}

void script_truncate(Script *script, int64_t offset)
{
    Part part = *script_part_at(script, offset);

    if (offset >= script->size)
        return;
    script->part_count = (int32_t)(script_part_at(script, offset) - script->parts);
    script->joint = part.joint;
    script->length_us = part.time_us;
    script->size = part.offset;
    script->step_count = part.first_step;
    script->segment_count = part.first_segment;
    if (offset == part.offset)
        return;
    part.cut = part_before(&part, offset);
    script_append(script, part, part.time_us);
}

void script_forget_first(Script *script)
{
    memmove(script->parts, script->parts + 1, --script->part_count * sizeof(Part));
}

int64_t script_offset_at(const Script *script, int64_t time_us)
{
    /* At a join, nothing of the later part is needed yet. */
    const Part *part = find_part(script, offsetof(Part, time_us), time_us - 1);

    if (time_us <= part->time_us)
        return part->offset;
    if (time_us >= part->time_us + part->length_us)
        return part->offset + part->size;
    return in_stream(
        part, media_index_offset_at(part->cut.index, splice_rendition_us(&part->splice, time_us)));
}

Step script_step(const Script *script, int64_t number)
{
    const Part *part = find_part(script, offsetof(Part, first_step), number);
    int32_t unit = first_unit_of(part) + (int32_t)(number - part->first_step);
    const Unit *bytes = &part->map->units[unit];
    int64_t offset = in_stream(part, bytes->offset);

    /* Units that smoothing put ahead of the cut's start are all needed as the part begins. */
    int64_t needed_us =
        clamp(splice_stream_us(&part->splice, unit * ROUND_US * part->map->geometry.stride),
              part->time_us, part->time_us + part->length_us - 1);

    return (Step){.part = part,
                  .unit = unit,
                  .skipped = in_rendition(part, offset) - bytes->offset,
                  .offset = offset,
                  .size = in_stream(part, bytes->offset + bytes->size) - offset,
                  .round = needed_us / ROUND_US};
}

static Keyframe keyframe_of(const Part *part, int32_t number)
{
    Keyframe keyframe;

    if (number >= part->cut.end_keyframe)
        return (Keyframe){part->time_us + part->length_us, part->offset + part->size};
    keyframe = media_index_keyframe(part->cut.index, number);
    return (Keyframe){splice_stream_us(&part->splice, keyframe.time_us),
                      in_stream(part, keyframe.offset)};
}

static int32_t keyframe_number_before(const Part *part, int64_t offset)
{
    return media_index_keyframe_before(
        part->cut.index,
        in_rendition(part, clamp(offset, part->offset, part->offset + part->size - 1)));
}

Keyframe script_keyframe_before(const Script *script, int64_t offset)
{
    const Part *part = script_part_at(script, offset);

    return keyframe_of(part, keyframe_number_before(part, offset));
}

Keyframe script_keyframe_from(const Script *script, int64_t offset)
{
    const Part *part = script_part_at(script, offset);
    int32_t number = keyframe_number_before(part, offset);

    return keyframe_of(part, number + (keyframe_of(part, number).offset < offset));
}

Keyframe script_keyframe_at_time(const Script *script, int64_t time_us)
{
    Keyframe keyframe = script_keyframe_before(script, script_offset_at(script, time_us + 1));

    /* Offsets are known only for ticks, so that may be a keyframe or two too far. */
    while (keyframe.time_us > time_us && keyframe.offset > script->parts[0].offset)
        keyframe = script_keyframe_before(script, keyframe.offset - 1);
    return keyframe;
}

Segment script_segment(const Script *script, int64_t number)
{
    const Part *part = find_part(script, offsetof(Part, first_segment), number);
    Segment whole = media_index_segment(
        part->cut.index, first_segment_of(part) + (int32_t)(number - part->first_segment));
    int64_t offset = in_stream(part, whole.offset);
    int64_t end = in_stream(part, whole.offset + whole.size);
    int64_t time_us = splice_stream_us(&part->splice, whole.time_us);
    int64_t end_us = splice_stream_us(&part->splice, whole.time_us + whole.length_us);

    if (offset == part->offset)
        time_us = part->time_us;
    if (end == part->offset + part->size)
        end_us = part->time_us + part->length_us;
    return (Segment){time_us, end_us - time_us, offset, end - offset};
}

int64_t step_memory(Step step)
{
    const UnitMap *map = step.part->map;

    return PAGE_BYTES * pages_for(map->geometry.cluster_size * unit_map_piece_size(map, step.unit));
}

int64_t script_peak_memory(const Script *script, int64_t lag)
{
    int64_t oldest = script->parts[0].first_step;
    int64_t held = 0;
    int64_t peak = 0;

    for (int64_t number = oldest; number < script->step_count; number++)
    {
        Step step = script_step(script, number);
        int64_t sent = script_offset_at(script, (step.round - 1 - lag) * ROUND_US);

        for (; oldest < script_step_at(script, sent); oldest++)
            held -= step_memory(script_step(script, oldest));
        held += step_memory(step);
        if (peak < held)
            peak = held;
    }
    return peak;
}

int64_t script_peak_rate(const Script *script)
{
    int64_t most_bytes = 0;

    for (int64_t us = 0; us < script->length_us; us += ROUND_US)
    {
        int64_t bytes = script_offset_at(script, us + ROUND_US) - script_offset_at(script, us);

        if (most_bytes < bytes)
            most_bytes = bytes;
    }
    return (most_bytes * 8 * 1000000 + ROUND_US - 1) / ROUND_US;
}

int64_t rendition_peak_rate(const MediaIndex *index)
{
    Part whole = {.cut = {.index = index}, .size = index->size, .length_us = index->length_us};

    return script_peak_rate(
        &(Script){.parts = &whole, .part_count = 1, .length_us = whole.length_us});
}
