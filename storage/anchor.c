#include <string.h>

#include "storage/anchor.h"

Anchor anchor_at(const Script *script, int64_t offset)
{
    const Part *part = script_part_at(script, offset);
    Anchor anchor = {part->time_us, part->late_us, script_segment_at(script, offset), part->joint,
                     script->discontinuity};
    Cut played = part_before(part, offset);

    (void)splice_after(&anchor.joint, played, part->time_us);
    anchor.time_us += cut_length_us(played);
    return anchor;
}

/* The segment that holds the byte at a splice point, or the one before it. */
static int32_t segment_from(const MediaIndex *index, int32_t point)
{
    return media_index_segment_at(index, media_index_keyframe(index, point).offset);
}

static int32_t segment_before(const MediaIndex *index, int32_t point)
{
    return media_index_segment_at(index, media_index_splice_point(index, point).offset - 1);
}

/* The fewest segments of a cut that last for a time, or else all of it. */
static Cut first_segments(Cut cut, int64_t length_us)
{
    Cut head = cut;

    if (cut_length_us(cut) <= length_us)
        return cut;
    for (head.end_keyframe = cut.first_keyframe + 1; head.end_keyframe < cut.end_keyframe;
         head.end_keyframe++)
        if (cut_length_us(head) >= length_us && segment_from(cut.index, head.end_keyframe) !=
                                                    segment_before(cut.index, head.end_keyframe))
            break;
    return head;
}

Anchor anchor_advance(Anchor anchor, Rota rota, int64_t until_us)
{
    Choice choice;

    /* What this server has found unreadable is no part of the other's past. */
    rota.avoid_items_until_us = rota.avoid_filler_until_us = 0;

    choice = rota_choose(&rota, anchor.time_us, anchor.late_us);
    while (anchor.time_us < until_us)
    {
        Cut cut = choice.turn == NULL ? choice.cut
                                      : first_segments(choice.cut, until_us - choice.time_us);
        bool is_whole = cut.end_keyframe == choice.cut.end_keyframe;

        (void)splice_after(&anchor.joint, cut, choice.time_us);
        anchor.segment += segment_before(cut.index, cut.end_keyframe) -
                          segment_from(cut.index, cut.first_keyframe) + 1;
        choice = rota_choose(&rota, choice.time_us + cut_length_us(cut),
                             is_whole ? choice.late_after_us : choice.late_us);
        anchor.time_us = choice.time_us;
        anchor.late_us = choice.late_us;
    }
    return anchor;
}

bool anchors_agree(const Anchor *a, const Anchor *b)
{
    return a->time_us == b->time_us && a->late_us == b->late_us && a->segment == b->segment &&
           a->discontinuity == b->discontinuity && memcmp(&a->joint, &b->joint, sizeof(Joint)) == 0;
}
