/*
 * Writes transport packets to CONVERTER_STREAM_FD: the tables, PES packets and clock references.
 *
 * It knows their syntax and counts them. What goes when is the multiplexer's business.
 */
#ifndef REEL_CONVERT_PACKETIZER_H
#define REEL_CONVERT_PACKETIZER_H

#include "storage/media/convert/frame.h"
#include "storage/media/convert/plan.h"
#include "storage/media/index.h"

typedef struct Packetizer Packetizer;

/* Clock references for the packets of one PES to carry, evenly spread, as far as they go round. */
typedef struct ClockRun
{
    int64_t first;
    int64_t step;
    int count;
} ClockRun;

/* Track zero of the plan carries the clock. */
Packetizer *packetizer_create(const Plan *plan);

/* The PAT and the PMT. */
void packetizer_write_tables(Packetizer *packetizer);

/* A packet that holds only a clock reference. */
void packetizer_write_clock(Packetizer *packetizer, int64_t time);

/*
 * A frame as one PES packet; its times count from the rendition's start. Returns the number of
 * clock references written, which is at least one if any were offered.
 */
int packetizer_write_frame(Packetizer *packetizer, int track_number, const Frame *frame,
                           ClockRun clock);

int64_t packetizer_offset(const Packetizer *packetizer);

/* A splice point with only the offset and the continuity counts filled in. */
SplicePoint packetizer_position(const Packetizer *packetizer);

/* Writes out what is still buffered, and returns the checksum of the stream. */
uint64_t packetizer_finish(Packetizer *packetizer);

void packetizer_free(Packetizer *packetizer);

#endif
