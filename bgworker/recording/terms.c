#include "postgres.h"

#include "utils/uuid.h"

#include "bgworker/placement.h"
#include "bgworker/query.h"
#include "bgworker/recording/terms.h"

static void cut_capture(Capture *capture)
{
    capture->map.units = palloc(capture->map.geometry.unit_count * sizeof(Unit));
    capture_cut(capture);
}

static void load_capture(RecordingTerms *terms, int64 id)
{
    SPITupleTable *row = query("SELECT * FROM reel.capture_spec($1)", int8_parameter(id));
    Capture *capture = &terms->capture;
    int width;

    if (row->numvals == 0)
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
                errmsg("recording %lld has no blocks", (long long)id));
    terms->volumes = fetch_volumes(DatumGetArrayTypeP(row_datum(row, 0, 1)), &width);
    memcpy(capture->identity, DatumGetUUIDP(row_datum(row, 0, 2))->data, UUID_LEN);
    capture->first_round = row_int64(row, 0, 3);
    capture->block_count = row_int32(row, 0, 4);
    capture->block_bytes = row_int64(row, 0, 5);
    capture_shape(capture, width, row_int32(row, 0, 6),
                  (Regions){row_int32(row, 0, 7), row_int32(row, 0, 8)});
    cut_capture(capture);
    capture->map.extents = fetch_extents("SELECT * FROM reel.capture_extent_specs($1)", id,
                                         &capture->map.extent_count);
}

RecordingTerms *recording_terms_load(int64 id)
{
    RecordingTerms *terms = palloc0(sizeof(RecordingTerms));
    SPITupleTable *row;

    load_capture(terms, id);
    row = query("SELECT * FROM reel.recording_spec($1)", int8_parameter(id));
    strlcpy(terms->token, row_text(row, 0, 1), sizeof(terms->token));
    strlcpy(terms->upload_token, row_text(row, 0, 2), sizeof(terms->upload_token));
    strlcpy(terms->source, row_text(row, 0, 3), sizeof(terms->source));
    terms->start_round = row_int64(row, 0, 4);
    terms->end_round = row_int64(row, 0, 5);
    terms->patience_us = row_int64(row, 0, 6);
    terms->cancelled = row_bool(row, 0, 7);
    terms->so_far = (Report){.kind = BOOKING_RECORDING,
                             .subject = id,
                             .saved_bytes = row_int64(row, 0, 8),
                             .lost_bytes = row_int64(row, 0, 9),
                             .overruns = row_int64(row, 0, 10),
                             .late_units = row_int64(row, 0, 11)};
    return terms;
}

static Size volumes_size(const RecordingTerms *terms)
{
    return terms->capture.map.geometry.width * sizeof(VolumeSpec);
}

static Size extents_size(const RecordingTerms *terms)
{
    return terms->capture.map.extent_count * sizeof(Extent);
}

void recording_terms_pack(int64 id, StringInfo packed)
{
    RecordingTerms *terms = recording_terms_load(id);

    appendBinaryStringInfo(packed, (char *)terms, sizeof(*terms));
    appendBinaryStringInfo(packed, (char *)terms->volumes, (int)volumes_size(terms));
    appendBinaryStringInfo(packed, (char *)terms->capture.map.extents, (int)extents_size(terms));
    recording_terms_free(terms);
}

static void *take_copy(const char **cursor, Size size)
{
    void *copy = memcpy(palloc(size), *cursor, size);

    *cursor += size;
    return copy;
}

RecordingTerms *recording_terms_unpack(const char *packed)
{
    RecordingTerms *terms = take_copy(&packed, sizeof(RecordingTerms));

    terms->volumes = take_copy(&packed, volumes_size(terms));
    terms->capture.map.extents = take_copy(&packed, extents_size(terms));
    cut_capture(&terms->capture);
    return terms;
}

void recording_terms_free(RecordingTerms *terms)
{
    pfree(terms->capture.map.units);
    pfree(terms->capture.map.extents);
    pfree(terms->volumes);
    pfree(terms);
}
