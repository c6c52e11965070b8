#include "postgres.h"

#include "bgworker/streamer/lane_script.h"

bool lane_script_write(Script *script, const Booking *booking)
{
    script->parts = palloc(booking->part_count * sizeof(Part));
    for (int32 i = 0; i < booking->part_count; i++)
    {
        const BookedPart *booked = &booked_parts(booking)[i];
        Source *source = sources_find(booked->placement);
        bool is_whole = booked->end_keyframe == 0 && booking->part_count == 1;
        Part part;

        if (source == NULL ||
            !(is_whole ||
              placement_has_cut(source->placement, booked->first_keyframe, booked->end_keyframe)))
            return false;
        part = source_part(source, booked->first_keyframe, booked->end_keyframe);
        part.speed = booked->retiming;
        part.item = booked->shared_read;
        if (is_whole)
            script_set_whole(script, part);
        else
            script_append(script, part, script->length_us);
    }
    return true;
}

void lane_script_free(Script *script)
{
    for (int32 i = 0; i < script->part_count; i++)
        source_release(script->parts[i].source);
    if (script->parts != NULL)
        pfree(script->parts);
    *script = (Script){0};
}

/* A new conductor sends each placement again, which makes a second source of it. */
static int64 placement_of(const Part *part)
{
    return ((const Source *)part->source)->placement->id;
}

int64 lane_script_shared_size(const Script *script, const Script *other)
{
    for (int32 i = 0; i < Min(script->part_count, other->part_count); i++)
    {
        const Part *one = &script->parts[i];
        const Part *two = &other->parts[i];

        if (placement_of(one) != placement_of(two) || one->speed != two->speed ||
            one->cut.first_keyframe != two->cut.first_keyframe)
            return one->offset;
        if (one->size > two->size)
            return one->offset + two->size;

        /* The last step of a part that grows is not the one that it was. */
        if (one->size < two->size)
            return script_step(script, script_step_at(script, one->offset + one->size - 1)).offset;
    }
    return Min(script->size, other->size);
}

Keyframe lane_script_translate(const Script *script, int64 offset, const Script *other)
{
    const Part *part = script_part_at(script, offset);
    int32 number = media_index_keyframe_before(
        part->cut.index, part->rendition_offset + Min(offset - part->offset, part->size - 1));

    part = &other->parts[other->part_count - 1];
    while (part > other->parts && part->cut.first_keyframe > number)
        part--;
    number = Min(number, part->cut.end_keyframe - 1);
    offset = media_index_keyframe(part->cut.index, number).offset - part->rendition_offset;
    return script_keyframe_before(other, part->offset + offset);
}
