/*
 * Splicing: rewriting the clocks and continuity counts of cuts, so that cuts of alike renditions
 * make one unbroken stream. Nothing is decoded, and no packet is added or taken away.
 *
 * A cut without sound can also be retimed here, to be shown slow or fast.
 */
#ifndef REEL_MEDIA_SPLICE_H
#define REEL_MEDIA_SPLICE_H

#include "storage/media/index.h"
#include "storage/media/speed.h"

/* From one splice point of a rendition to a later one. */
typedef struct Cut
{
    const MediaIndex *index;
    int32_t first_keyframe;
    int32_t end_keyframe; /* keyframe_count for the rendition's end */
} Cut;

/* What the stream so far leaves for the next cut to go on from. It begins as zeroes. */
typedef struct Joint
{
    uint8_t continuity[SLOT_COUNT];
} Joint;

/* How the packets of one cut are rewritten. */
typedef struct Splice
{
    int64_t shift_us;  /* from the rendition's time to the stream's, at the cut's start */
    int64_t end_ticks; /* of the cut, on the rendition's 90 kHz clock */

    /*
     * A clock says its time only to within a wrap. For packets that may lie over half a wrap (13
     * hours) before the cut's end, set this to roughly their time in the rendition.
     */
    int64_t near_us;

    uint8_t continuity_shift[SLOT_COUNT];

    Speed speed;
    int64_t first_us;       /* the rendition's time at the cut's start */
    int64_t first_shown_us; /* and when that is shown */
} Splice;

/* The time for which a cut is shown. */
int64_t cut_length_us(Cut cut);

/* Puts a cut at a time of the stream, and moves the joint on to its end. */
Splice splice_after(Joint *joint, Cut cut, int64_t time_us);

/* Likewise for a cut that is to be retimed. It lasts speed_takes() of its length. */
Splice splice_at_speed(Joint *joint, Cut cut, int64_t time_us, Speed speed);

/* From a time of the rendition to one of the stream, and back. */
int64_t splice_stream_us(const Splice *splice, int64_t rendition_us);
int64_t splice_rendition_us(const Splice *splice, int64_t stream_us);

/*
 * The last splice point up to which a rendition can change speed at any of them: all have a
 * picture, if any has, and are decoded equally long before they are shown. Zero if it cannot.
 */
int32_t last_point_for_retiming(const MediaIndex *index);

/* Rewrites one whole packet of the cut in place. Any bytes are safe to give it. */
void splice_packet(const Splice *splice, uint8_t *packet);

#endif
