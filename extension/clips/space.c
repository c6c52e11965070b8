#include "postgres.h"

#include "access/heapam.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/namespace.h"
#include "catalog/pg_class.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "storage/bufmgr.h"
#include "storage/lmgr.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "bgworker/query.h"
#include "extension/clips/space.h"
#include "storage/disk/allocate.h"

enum
{
    COLUMN_VOLUME = 1,
    COLUMN_START_BYTE,
    COLUMN_SIZE,
    COLUMN_IS_SPARE = 7,
};

typedef struct Ranges
{
    Range *items;
    int32 count;
    int32 room;
} Ranges;

static void append_range(Ranges *ranges, Range range)
{
    if (ranges->count == ranges->room)
    {
        ranges->room *= 2;
        ranges->items = repalloc(ranges->items, ranges->room * sizeof(Range));
    }
    ranges->items[ranges->count++] = range;
}

static Datum column_of(Relation table, HeapTuple row, int column)
{
    bool is_null;

    return heap_getattr(row, column, RelationGetDescr(table), &is_null);
}

static bool takes_space(HeapScanDesc scan, HeapTuple row)
{
    TransactionId dead_after;
    HTSV_Result state;
    bool is_released;

    LockBuffer(scan->rs_cbuf, BUFFER_LOCK_SHARE);
    state = HeapTupleSatisfiesVacuumHorizon(row, scan->rs_cbuf, &dead_after);
    is_released = state == HEAPTUPLE_DELETE_IN_PROGRESS &&
                  DatumGetBool(column_of(scan->rs_base.rs_rd, row, COLUMN_IS_SPARE)) &&
                  TransactionIdIsCurrentTransactionId(HeapTupleHeaderGetUpdateXid(row->t_data));
    LockBuffer(scan->rs_cbuf, BUFFER_LOCK_UNLOCK);
    return state != HEAPTUPLE_DEAD && state != HEAPTUPLE_RECENTLY_DEAD && !is_released;
}

/* What is taken on the volume of each strip. */
static Ranges *find_taken(Relation extents, const UnitMap *map, const VolumeSpec *volumes)
{
    int width = map->geometry.width;
    Ranges *taken = palloc(width * sizeof(Ranges));
    TableScanDesc scan = table_beginscan(extents, SnapshotAny, 0, NULL);
    HeapTuple row;

    for (int strip = 0; strip < width; strip++)
        taken[strip] = (Ranges){palloc(sizeof(Range)), 0, 1};
    while ((row = heap_getnext(scan, ForwardScanDirection)) != NULL)
    {
        int32 volume = DatumGetInt32(column_of(extents, row, COLUMN_VOLUME));

        CHECK_FOR_INTERRUPTS();
        for (int strip = 0; strip < width; strip++)
            if (volumes[strip].id == volume && takes_space((HeapScanDesc)scan, row))
                append_range(&taken[strip],
                             (Range){DatumGetInt64(column_of(extents, row, COLUMN_START_BYTE)),
                                     DatumGetInt64(column_of(extents, row, COLUMN_SIZE))});
    }
    table_endscan(scan);
    return taken;
}

static bool choose_extents(UnitMap *map, const VolumeSpec *volumes, Ranges *taken)
{
    Size most = 0;

    for (int strip = 0; strip < map->geometry.width; strip++)
        most += taken[strip].count + map->geometry.regions.count;
    map->extents = palloc(most * sizeof(Extent));
    map->extent_count = 0;
    for (int strip = 0; strip < map->geometry.width; strip++)
        if (!allocate_strip(map, strip, volumes[strip].capacity, taken[strip].items,
                            taken[strip].count))
            return false;
    return true;
}

static void insert_extents(const UnitMap *map, const VolumeSpec *volumes, SpaceOwner owner)
{
    for (int i = 0; i < map->extent_count; i++)
    {
        const Extent *extent = &map->extents[i];

        (void)query(
            "INSERT INTO reel.extents VALUES ($1, $2, $3, nullif($4, 0), $5, nullif($6, 0), $7)",
            int8_parameter(volumes[extent->strip].id), int8_parameter(extent->start),
            int8_parameter(extent->size), int8_parameter(owner.placement),
            int8_parameter(extent->strip_offset), int8_parameter(owner.recording),
            bool_parameter(owner.is_spare));
    }
}

bool space_allocate(UnitMap *map, const VolumeSpec *volumes, SpaceOwner owner)
{
    Relation extents = table_openrv(makeRangeVar("reel", "extents", -1), RowExclusiveLock);
    bool found;

    /* Held only from looking to inserting, so that ingests go on side by side. */
    LockDatabaseObject(RelationRelationId, RelationGetRelid(extents), 0, ExclusiveLock);
    found = choose_extents(map, volumes, find_taken(extents, map, volumes));
    if (found)
        insert_extents(map, volumes, owner);
    UnlockDatabaseObject(RelationRelationId, RelationGetRelid(extents), 0, ExclusiveLock);
    table_close(extents, NoLock);

    /* A delete that committed asynchronously must not come undone once its bytes are reused. */
    XLogFlush(XactLastRecEnd);
    return found;
}
