/* Setting the blocks of a live recording aside, and reading them back. */
#include "postgres.h"

#include "miscadmin.h"

#include "bgworker/progress.h"
#include "bgworker/query.h"
#include "bgworker/recording/terms.h"
#include "bgworker/transfer.h"
#include "extension/clips/captures.h"
#include "extension/clips/space.h"
#include "extension/clips/spool.h"
#include "extension/results.h"
#include "extension/server.h"

#define HIGHEST_RATE INT64_C(10000000000)

PG_FUNCTION_INFO_V1(reel_recording_needs);
PG_FUNCTION_INFO_V1(reel_set_aside);

static int64 block_bytes_for(int64 rate)
{
    return capture_block_bytes(Min(Max(rate, 0), HIGHEST_RATE));
}

Datum reel_recording_needs(PG_FUNCTION_ARGS)
{
    int64 block_bytes = block_bytes_for(PG_GETARG_INT64(0));
    int64 pages = pages_for(WINDOW_BLOCKS * block_bytes) + MOST_WRITES * pages_for(block_bytes);
    Datum values[] = {Int64GetDatum(block_bytes), Int64GetDatum(pages * PAGE_BYTES),
                      Int32GetDatum(DRAINING_BLOCKS)};

    return result_row(fcinfo, values, NULL);
}

/* The clip may begin on any disk and in any region, so each of those gets an equal share. */
static bool allocate_spare(const RecordingTerms *terms, int64 recording, int64 rate)
{
    const Geometry *taken = &terms->capture.map.geometry;
    int32 cycle_count = (taken->unit_count - 1) / (taken->width * taken->regions.turns) + 1;
    UnitMap share = {.geometry = plain_geometry(cycle_count * taken->regions.turns, taken->stride)};
    SpaceOwner owner = {.recording = recording, .is_spare = true};

    share.geometry.regions = taken->regions;
    share.units = palloc(share.geometry.unit_count * sizeof(Unit));
    unit_map_cut_evenly(&share, block_bytes_for(rate) * taken->stride);
    for (int32 strip = 0; strip < taken->width; strip++)
        if (!space_allocate(&share, &terms->volumes[strip], owner))
            return false;
    return true;
}

Datum reel_set_aside(PG_FUNCTION_ARGS)
{
    SpaceOwner owner = {.recording = PG_GETARG_INT64(0)};
    RecordingTerms *terms;
    bool has_room;

    require_streamer();
    SPI_connect();
    terms = recording_terms_load(owner.recording);
    has_room = space_allocate(&terms->capture.map, terms->volumes, owner) &&
               allocate_spare(terms, owner.recording, PG_GETARG_INT64(1));
    SPI_finish();
    PG_RETURN_BOOL(has_room);
}

/* Gives the size of its content, which is zero if it was never written. */
static int64 read_block(const RecordingTerms *terms, int64 number, char *block)
{
    const VolumeSpec *volume;
    Piece piece;
    int64 size;

    if (!capture_locate(&terms->capture, number, &piece))
        ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg("block %lld of the recording has no extent", (long long)number));
    volume = &terms->volumes[piece.strip];
    transfer_read(volume, piece.start, block, BLOCK_BYTES);
    size = capture_content_size(&terms->capture, number, (uint8 *)block);
    transfer_read(volume, piece.start + BLOCK_BYTES, block + BLOCK_BYTES,
                  round_up_to_block(CAPTURE_HEADER_BYTES + size) - BLOCK_BYTES);
    return size;
}

/* Gives the number that are damaged. */
static int64 copy_blocks(const RecordingTerms *terms, int64 count, File file)
{
    char *block = palloc(terms->capture.block_bytes);
    int64 damaged_count = 0;

    progress_enter_stage("reading", count * terms->capture.block_bytes);
    for (int64 number = 0; number < count; number++)
    {
        int64 size = read_block(terms, number, block);

        if (size > 0 && !capture_verify((uint8 *)block))
            damaged_count++;
        else
            temporary_write(file, FileSize(file), block + CAPTURE_HEADER_BYTES, size);
        progress_advance(terms->capture.block_bytes);
        CHECK_FOR_INTERRUPTS();
    }
    return damaged_count;
}

File capture_read(int64 recording, int64 last_round, Conversion *conversion)
{
    File file = OpenTemporaryFile(false);
    const Capture *capture;
    RecordingTerms *terms;
    int64 end_round, damaged_count;

    SPI_connect();
    terms = recording_terms_load(recording);
    capture = &terms->capture;
    end_round = Min(last_round, capture->first_round + capture->block_count - 1) + 1;
    damaged_count =
        copy_blocks(terms, Max(end_round, capture->first_round) - capture->first_round, file);
    SPI_finish();

    if (damaged_count > 0)
        conversion_remark(conversion, true,
                          psprintf("%lld damaged blocks of the recording were left out",
                                   (long long)damaged_count));
    return file;
}
