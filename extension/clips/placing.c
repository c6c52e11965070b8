/* From the spool to a placement, and empty placements for a jukebox to fill. */
#include "postgres.h"

#include <xxhash.h>

#include "miscadmin.h"
#include "utils/builtins.h"

#include "bgworker/delivery/hls.h"
#include "bgworker/progress.h"
#include "bgworker/query.h"
#include "bgworker/transfer.h"
#include "extension/arguments.h"
#include "extension/clips/reading.h"
#include "extension/clips/space.h"
#include "extension/clips/spool.h"
#include "extension/server.h"
#include "storage/disk/pool.h"

#define LONGEST_STRIDE 3600
#define LARGEST_UNIT_BYTES (INT64_C(512) * 1024 * 1024)

/* Neighbouring pieces are gathered into writes of about this size. */
#define WRITE_BYTES (INT64_C(2) * 1024 * 1024)

PG_FUNCTION_INFO_V1(reel_place_spool);
PG_FUNCTION_INFO_V1(reel_place_empty);

static int64 largest_piece(const UnitMap *map)
{
    int64 largest = 0;

    for (int32 unit = 0; unit < map->geometry.unit_count; unit++)
        largest = Max(largest, unit_map_piece_size(map, unit));
    return largest;
}

/* With the padding of every piece. */
static int64 largest_unit(const UnitMap *map)
{
    return largest_piece(map) * map->geometry.cluster_size;
}

static void open_index(Placement *placement, Datum rendition)
{
    SPITupleTable *rows =
        query("SELECT index FROM reel.renditions WHERE id = $1", {INT8OID, rendition, false});

    placement->index = index_from(DatumGetByteaPP(row_datum(rows, 0, 1)));
}

/* A unit of several rounds is smooth enough as it is. */
static int64 read_ahead_for(const Placement *placement)
{
    int64 mean_rate = placement->index.size * 8 * 1000 / Max(placement->index.length_us / 1000, 1);

    if (placement->map.geometry.stride > 1)
        return 0;
    return row_int64(query("SELECT reel.read_ahead_on($1, $2)",
                           int8_parameter(placement->volumes[0].id), int8_parameter(mean_rate)),
                     0, 1);
}

static Parameter layout_parameter(FunctionCallInfo fcinfo)
{
    return (Parameter){get_fn_expr_argtype(fcinfo->flinfo, 1), PG_GETARG_DATUM(1), false};
}

/* Placements begin at different turns, so that no region is fuller or busier than the others. */
static void follow_regions(Placement *placement)
{
    Geometry *geometry = &placement->map.geometry;
    const Discipline *discipline = &placement->volumes[0].discipline;
    bool can_follow =
        geometry->columns == geometry->unit_count && geometry->stride == discipline->stride;

    geometry->regions = can_follow ? discipline->regions : ONE_REGION;
    geometry->first_turn = (int32)(placement->id % geometry->regions.turns);
}

static void shape_placement(Placement *placement, FunctionCallInfo fcinfo)
{
    Geometry *geometry = &placement->map.geometry;
    ArrayType *ids = PG_GETARG_ARRAYTYPE_P(2);

    open_index(placement, PG_GETARG_DATUM(0));
    placement->id =
        row_int64(query_with("SELECT nextval('reel.placements_id_seq')", NULL, 0), 0, 1);
    placement->volumes = fetch_volumes(ids, &geometry->width);
    geometry->cluster_size =
        row_int32(query("SELECT reel.cluster_size_for($1, $2)", layout_parameter(fcinfo),
                        {INT4ARRAYOID, PointerGetDatum(ids), false}),
                  0, 1);
    geometry->columns = PG_ARGISNULL(3) ? PG_INT32_MAX : PG_GETARG_INT32(3);
    geometry->stride = PG_GETARG_INT32(4);

    if (geometry->width != ArrayGetNItems(ARR_NDIM(ids), ARR_DIMS(ids)) || geometry->width < 1 ||
        geometry->width > MOST_STRIPS || geometry->cluster_size < 1)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("a placement needs one volume if clustered, and otherwise 1 to %d distinct "
                       "ones",
                       MOST_STRIPS));
    if (geometry->columns < 1 || geometry->stride < 1 || geometry->stride > LONGEST_STRIDE)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("a placement needs a column at least, and a stride from 1 to %d",
                       LONGEST_STRIDE));

    geometry->unit_count = units_in_rendition(&placement->index, geometry->stride);
    geometry->columns = Min(geometry->columns, geometry->unit_count);
    geometry->regions = ONE_REGION;
    placement->map.units = palloc(geometry->unit_count * sizeof(Unit));
}

static void check_unit_sizes(const Placement *placement)
{
    if (largest_unit(&placement->map) > LARGEST_UNIT_BYTES)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("the clip's busiest unit has %lld bytes, more than the limit of %lld",
                       (long long)largest_unit(&placement->map), (long long)LARGEST_UNIT_BYTES));
}

static void checksum_units(Placement *placement)
{
    char *bytes = palloc(largest_unit(&placement->map));

    for (int32 i = 0; i < placement->map.geometry.unit_count; i++)
    {
        Unit *unit = &placement->map.units[i];

        CHECK_FOR_INTERRUPTS();
        spool_read(unit->offset, bytes, unit->size);
        unit->checksum = XXH3_64bits(bytes, unit->size);
    }
    pfree(bytes);
}

/* The most units, beyond its own, that a round's first byte has been read ahead by. */
static int64 read_ahead_units(const Placement *placement)
{
    const UnitMap *map = &placement->map;
    int64 most = 0;

    for (int32 unit = 0; unit < map->geometry.unit_count; unit++)
    {
        int64 playing =
            media_index_offset_at(&placement->index, unit * ROUND_US * map->geometry.stride);

        most = Max(most, unit - unit_map_unit_at(map, playing));
    }
    return most;
}

static int64 peak_memory(const Placement *placement)
{
    Part part;
    Script script = {.parts = &part};

    script_set_whole(&script, placement_part(placement, 0, 0));
    return script_peak_memory(&script, 0);
}

static void insert_placement(const Placement *placement, FunctionCallInfo fcinfo)
{
    const UnitMap *map = &placement->map;
    Size size = VARHDRSZ + unit_map_stored_size(&map->geometry);
    bytea *units = palloc(size);
    int64 unit_memory = pages_for(largest_unit(map)) * PAGE_BYTES;

    SET_VARSIZE(units, size);
    unit_map_store(map, (uint8 *)VARDATA(units));
    (void)query(
        "INSERT INTO reel.placements VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, "
        "$12, $13, $14, $15, $16, $17)",
        int8_parameter(placement->id), int8_parameter(PG_GETARG_INT64(0)), layout_parameter(fcinfo),
        {INT4ARRAYOID, PG_GETARG_DATUM(2), false}, int8_parameter(map->geometry.columns),
        int8_parameter(map->geometry.stride), int8_parameter(map->geometry.unit_count),
        int8_parameter(largest_piece(map)), int8_parameter(unit_memory),
        int8_parameter(Max(peak_memory(placement) - 2 * unit_memory, 0)),
        int8_parameter(read_ahead_units(placement)),
        int8_parameter(hls_window_rounds(placement->index.longest_segment_us)),
        {BYTEAOID, PointerGetDatum(units), false}, int8_parameter(map->geometry.cluster_size),
        int8_parameter(map->geometry.regions.count), int8_parameter(map->geometry.regions.turns),
        int8_parameter(map->geometry.first_turn));
}

/* Bytes that are to be written to one range of a volume. */
typedef struct Gathered
{
    const VolumeSpec *volume;
    char *bytes;
    int64 start;
    int64 size;
} Gathered;

static void write_gathered(Gathered *gathered)
{
    transfer_write(gathered->volume, gathered->start, gathered->bytes, gathered->size);
    gathered->size = 0;
}

static void gather_piece(Gathered *gathered, const Unit *unit, Piece piece)
{
    int64 filled = Max(Min(unit->size - piece.unit_offset, piece.size), 0);

    if (piece.start != gathered->start + gathered->size ||
        gathered->size + piece.size > WRITE_BYTES)
        write_gathered(gathered);
    if (gathered->size == 0)
        gathered->start = piece.start;

    spool_read(unit->offset + piece.unit_offset, gathered->bytes + gathered->size, filled);
    memset(gathered->bytes + gathered->size + filled, 0, piece.size - filled);
    gathered->size += piece.size;
    progress_advance(filled);
}

static void write_strip(const Placement *placement, int32 strip)
{
    const Geometry *geometry = &placement->map.geometry;
    Gathered gathered = {.volume = &placement->volumes[strip],
                         .bytes = palloc(Max(largest_piece(&placement->map), WRITE_BYTES))};

    for (int32 region = 0; region < geometry->regions.count; region++)
        for (int32 column = first_column_in(geometry, strip, region); column < geometry->columns;
             column = next_column_in_region(geometry, column))
            for (int32 unit = column; unit < geometry->unit_count; unit += geometry->columns)
            {
                CHECK_FOR_INTERRUPTS();
                gather_piece(&gathered, &placement->map.units[unit],
                             piece_of(placement, unit, strip % geometry->cluster_size));
            }
    write_gathered(&gathered);
    pfree(gathered.bytes);

    /* The bytes are durable before the rows that name them can be. */
    transfer_sync(gathered.volume);
}

/* A short clip may have no extent on one of its volumes, to keep that from being removed. */
static void hold_volumes(const Placement *placement, Datum ids)
{
    SPITupleTable *held = query("SELECT FROM reel.volumes WHERE id = ANY ($1) FOR KEY SHARE",
                                {INT4ARRAYOID, ids, false});

    if (held->numvals != placement->map.geometry.width)
        ereport(ERROR, errcode(ERRCODE_T_R_SERIALIZATION_FAILURE),
                errmsg("a disk was removed while the clip was being prepared"),
                errhint("Try again."));
}

/* False, and with no row left, if the volumes lack the space. */
static bool take_space(Placement *placement, FunctionCallInfo fcinfo)
{
    hold_volumes(placement, PG_GETARG_DATUM(2));
    insert_placement(placement, fcinfo);
    if (space_allocate(&placement->map, placement->volumes,
                       (SpaceOwner){.placement = placement->id}))
        return true;
    (void)query("DELETE FROM reel.placements WHERE id = $1", int8_parameter(placement->id));
    return false;
}

static void require_shape(FunctionCallInfo fcinfo)
{
    require_argument(fcinfo, 0, "rendition");
    require_argument(fcinfo, 1, "layout");
    require_argument(fcinfo, 2, "volumes");
    require_argument(fcinfo, 4, "stride");
}

Datum reel_place_spool(PG_FUNCTION_ARGS)
{
    Placement placement = {0};
    bool placed;

    require_streamer();
    require_shape(fcinfo);

    SPI_connect();
    shape_placement(&placement, fcinfo);
    follow_regions(&placement);
    unit_map_cut(&placement.map, &placement.index, read_ahead_for(&placement));
    check_unit_sizes(&placement);
    checksum_units(&placement);

    placed = take_space(&placement, fcinfo);
    for (int32 strip = 0; placed && strip < placement.map.geometry.width; strip++)
        write_strip(&placement, strip);
    SPI_finish();

    if (!placed)
        PG_RETURN_NULL();
    spool_close();
    PG_RETURN_INT64(placement.id);
}

/*
 * It keeps to no regions, since units that come in playing order could then not share a write. The
 * mover lays it out again once it is whole.
 */
Datum reel_place_empty(PG_FUNCTION_ARGS)
{
    Placement placement = {0};
    bytea *units;
    bool placed;

    require_preload();
    require_shape(fcinfo);
    require_argument(fcinfo, 5, "units");
    units = PG_GETARG_BYTEA_PP(5);

    SPI_connect();
    shape_placement(&placement, fcinfo);
    if (!unit_map_load(&placement.map, (uint8 *)VARDATA_ANY(units), VARSIZE_ANY_EXHDR(units),
                       placement.index.size))
        ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg("the units of a copy do not agree with its index"));
    check_unit_sizes(&placement);
    placed = take_space(&placement, fcinfo);
    (void)query("UPDATE reel.placements SET is_whole = false WHERE id = $1",
                int8_parameter(placement.id));
    SPI_finish();

    if (!placed)
        PG_RETURN_NULL();
    PG_RETURN_INT64(placement.id);
}
