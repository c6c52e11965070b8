#include "postgres.h"

#define XXH_STATIC_LINKING_ONLY
#include <xxhash.h>

#include "utils/memutils.h"

#include "bgworker/jukebox/fetched_file.h"
#include "bgworker/jukebox/staging.h"
#include "bgworker/link.h"
#include "bgworker/placement.h"
#include "bgworker/query.h"
#include "bgworker/transfer.h"

/* A range of a volume that is on its way there. */
typedef struct Write
{
    Slot *slot;
    int32 strip;
    int32 first_unit;
    int64 end;
    int64 size;
} Write;

struct Staging
{
    int64 id;
    MemoryContext memory;
    int64 size;
    int64 position;
    char error[REASON_BYTES];
    bool blames_copy;

    /* Into a placement. */
    Placement *placement;
    int32 unit;   /* that is being gathered, or handed to the disks */
    char *bytes;  /* of that unit */
    int64 handed; /* of its bytes, with their padding */
    Write *writes;
    int32 write_count;
    int32 most_writes;
    int32 most_writes_a_disk;
    int64 write_bytes;
    Allowance allowance;

    /* Into a plain file. */
    FetchedFile *file;
    uint64 checksum;
    bool is_delivered;
};

pg_attribute_printf(3, 4) static void fail(Staging *staging, bool blames_copy, const char *format,
                                           ...)
{
    va_list arguments;

    if (staging->error[0] != '\0')
        return;
    staging->blames_copy = blames_copy;
    va_start(arguments, format);
    vsnprintf(staging->error, sizeof(staging->error), format, arguments);
    va_end(arguments);
}

static bool has_failed(const Staging *staging)
{
    return staging->error[0] != '\0';
}

/* Placements */

static void collect_writes(Staging *staging)
{
    int32 kept = 0;

    for (int32 i = 0; i < staging->write_count; i++)
    {
        Write *write = &staging->writes[i];
        int error;
        bool is_done = slot_is_done(write->slot, &error);

        if (error != 0)
            fail(staging, false, "a volume could not be written: %s", volume_strerror(error));
        if (is_done && error == 0)
            slot_give_back(write->slot);
        else
            staging->writes[kept++] = *write;
    }
    staging->write_count = kept;
}

static int64 append(Staging *staging, Write *write, int64 size)
{
    size = Min(size, staging->write_bytes - write->size);
    if (size <= 0 || !slot_append(write->slot, staging->bytes + staging->handed, size))
        return 0;
    write->end += size;
    write->size += size;
    return size;
}

/* A write that no disk has yet grows, since each costs a seek. Gives the bytes that were taken. */
static int64 hand_over_range(Staging *staging, int32 strip, int64 start, int64 size)
{
    Write *fresh = &staging->writes[staging->write_count];
    int32 on_disk = 0;

    for (int32 i = 0; i < staging->write_count; i++)
    {
        Write *write = &staging->writes[i];
        int64 taken =
            write->strip == strip && write->end == start ? append(staging, write, size) : 0;

        if (taken > 0)
            return taken;
        on_disk += write->strip == strip;
    }
    if (on_disk >= staging->most_writes_a_disk || staging->write_count == staging->most_writes)
        return 0;

    *fresh =
        (Write){slot_begin_write(&staging->placement->volumes[strip], start, staging->allowance),
                strip, staging->unit, start, 0};
    if (fresh->slot == NULL)
        return 0;
    staging->write_count++;
    return append(staging, fresh, size);
}

/* False if the unit must wait for slots. */
static bool hand_over_unit(Staging *staging)
{
    const UnitMap *map = &staging->placement->map;
    int64 piece_size = unit_map_piece_size(map, staging->unit);
    int64 padded = round_up_to_block(map->units[staging->unit].size);

    while (staging->handed < padded)
    {
        int64 within = staging->handed % piece_size;
        int64 size = Min(piece_size - within, padded - staging->handed);
        int64 taken = 0;
        Piece piece;

        if (unit_map_piece(map, staging->unit, (int32)(staging->handed / piece_size), &piece))
            taken = hand_over_range(staging, piece.strip, piece.start + within, size);
        else
            fail(staging, false, "unit %d has no extent", staging->unit);
        if (taken == 0)
            return false;
        staging->handed += taken;
    }
    return true;
}

static bool has_gathered_unit(const Staging *staging)
{
    const UnitMap *map = &staging->placement->map;

    return staging->unit < map->geometry.unit_count &&
           staging->position == map->units[staging->unit].offset + map->units[staging->unit].size;
}

static void hand_over_units(Staging *staging)
{
    collect_writes(staging);
    while (!has_failed(staging) && has_gathered_unit(staging) && hand_over_unit(staging))
    {
        staging->unit++;
        staging->handed = 0;
    }
}

static int64 gather(Staging *staging, const char *bytes, int64 size)
{
    const UnitMap *map = &staging->placement->map;
    const Unit *unit = &map->units[staging->unit];

    size = Min(size, unit->offset + unit->size - staging->position);
    memcpy(staging->bytes + (staging->position - unit->offset), bytes, size);
    staging->position += size;
    if (!has_gathered_unit(staging))
        return size;

    if (XXH3_64bits(staging->bytes, unit->size) != unit->checksum)
        fail(staging, true, "unit %d fails its checksum", staging->unit);
    memset(staging->bytes + unit->size, 0, round_up_to_block(unit->size) - unit->size);
    return size;
}

static int64 write_to_placement(Staging *staging, const char *bytes, int64 size)
{
    int64 taken = 0;

    hand_over_units(staging);
    while (taken < size && !has_failed(staging) && !has_gathered_unit(staging))
    {
        taken += gather(staging, bytes + taken, size - taken);
        hand_over_units(staging);
    }
    return taken;
}

static void take_share(Staging *staging, SPITupleTable *row)
{
    int32 writes = Max(row_int32(row, 0, 8), 1);

    staging->allowance = (Allowance){row_int32(row, 0, 6), writes * row_int32(row, 0, 9)};
    staging->write_bytes = Max(row_int64(row, 0, 7), BLOCK_BYTES);
    staging->most_writes_a_disk = 2 * writes;
}

static void open_placement(Staging *staging, SPITupleTable *row)
{
    int64 staged = row_int64(row, 0, 5);
    const UnitMap *map;

    staging->placement = placement_load_into(row_int64(row, 0, 1), staging->memory);
    map = &staging->placement->map;
    staging->unit = unit_map_unit_at(map, staged);
    staging->position = map->units[staging->unit].offset;
    staging->bytes = placement_unit_buffer(staging->placement, staging->memory);

    take_share(staging, row);
    staging->most_writes = row_int32(row, 0, 10);
    staging->writes = MemoryContextAlloc(staging->memory, staging->most_writes * sizeof(Write));
}

/* Plain files */

static void fail_for_file(Staging *staging, const char *verb)
{
    fail(staging, false, "could not %s the file: %s", verb, strerror(errno));
}

static void open_file(Staging *staging, SPITupleTable *row)
{
    MemoryContext outer = MemoryContextSwitchTo(staging->memory);

    staging->checksum = (uint64)row_int64(row, 0, 4);
    staging->file = fetched_file_create(row_text(row, 0, 2), staging->id);
    if (staging->file == NULL)
        fail_for_file(staging, "create");
    MemoryContextSwitchTo(outer);
}

static void deliver_file(Staging *staging)
{
    const char *failed;

    if (fetched_file_checksum(staging->file) != staging->checksum)
        fail(staging, true, "its bytes fail their checksum");
    else if ((failed = fetched_file_deliver(staging->file)) != NULL)
        fail_for_file(staging, failed);
    staging->is_delivered = !has_failed(staging);
}

static int64 write_to_file(Staging *staging, const char *bytes, int64 size)
{
    int64 written = fetched_file_append(staging->file, bytes, size);

    if (written < 0)
    {
        fail_for_file(staging, "write");
        return 0;
    }
    staging->position += written;
    if (staging->position == staging->size)
        deliver_file(staging);
    return written;
}

/* Either */

Staging *staging_open(int64 id)
{
    SPITupleTable *row = query("SELECT * FROM reel.open_staging($1)", int8_parameter(id));
    MemoryContext memory;
    Staging *staging;

    if (row->numvals == 0)
        return NULL;
    memory = AllocSetContextCreate(CurrentMemoryContext, "staging", ALLOCSET_SMALL_SIZES);
    staging = MemoryContextAlloc(memory, sizeof(Staging));
    *staging = (Staging){.id = id, .memory = memory, .size = row_int64(row, 0, 3)};
    if (row_is_null(row, 0, 1))
        open_file(staging, row);
    else
        open_placement(staging, row);

    MemoryContextSetParent(memory, TopMemoryContext);
    return staging;
}

void staging_follow_share(Staging *staging)
{
    SPITupleTable *row = query("SELECT * FROM reel.open_staging($1)", int8_parameter(staging->id));

    if (row->numvals > 0 && staging->placement != NULL)
        take_share(staging, row);
}

int64 staging_write(Staging *staging, int64 offset, const char *bytes, int64 size)
{
    int64 known = Min(staging->position - offset, size);
    int64 wanted = Min(size - known, staging->size - staging->position);
    int64 taken = 0;

    if (known < 0)
        fail(staging, false, "its bytes came out of order");
    else if (wanted == 0)
        known = size;
    else if (!has_failed(staging))
        taken = (staging->placement != NULL ? write_to_placement
                                            : write_to_file)(staging, bytes + known, wanted);
    return has_failed(staging) ? -1 : known + taken;
}

int staging_flush(Staging *staging)
{
    if (staging->placement != NULL)
        hand_over_units(staging);
    if (has_failed(staging))
        return -1;
    return staging->placement == NULL || (staging->write_count == 0 && !has_gathered_unit(staging));
}

int64 staging_durable(Staging *staging)
{
    int32 unit;

    if (staging->placement == NULL)
        return staging->is_delivered ? staging->size : 0;
    hand_over_units(staging);
    unit = staging->unit;
    for (int32 i = 0; i < staging->write_count; i++)
        unit = Min(unit, staging->writes[i].first_unit);
    return unit == staging->placement->map.geometry.unit_count
               ? staging->size
               : staging->placement->map.units[unit].offset;
}

void staging_close(Staging *staging)
{
    (void)query("SELECT reel.close_staging($1, $2)", int8_parameter(staging->id),
                int8_parameter(staging_durable(staging)));
}

void staging_free(Staging *staging)
{
    for (int32 i = 0; i < staging->write_count; i++)
        slot_give_back(staging->writes[i].slot);
    if (staging->file != NULL)
        fetched_file_close(staging->file);
    MemoryContextDelete(staging->memory);
}

int64 staging_position(const Staging *staging)
{
    return staging->position;
}

const char *staging_error(const Staging *staging)
{
    return staging->error;
}

bool staging_blames_copy(const Staging *staging)
{
    return staging->blames_copy;
}

int64 staging_id(const Staging *staging)
{
    return staging->id;
}
