#include "postgres.h"

#include <fcntl.h>
#include <unistd.h>
#include <xxhash.h>

#include "storage/fd.h"
#include "utils/memutils.h"

#include "bgworker/jukebox/archiving.h"
#include "bgworker/link.h"
#include "bgworker/placement.h"
#include "bgworker/query.h"
#include "bgworker/shared.h"
#include "bgworker/transfer.h"

#define MOST_READS 4

typedef struct Read
{
    Slot *slot; /* NULL while it is idle */
    int64 unit_offset;
    int64 size;
} Read;

struct Archiving
{
    MemoryContext memory;
    char error[REASON_BYTES];
    int fd;

    Placement *placement;
    int32 unit; /* that `bytes` is for */
    char *bytes;
    int64 asked; /* of its bytes, with their padding */
    int64 arrived;
    Read reads[MOST_READS];
};

static int64 fail(Archiving *archiving, const char *what, const char *why)
{
    snprintf(archiving->error, sizeof(archiving->error), "could not read %s: %s", what, why);
    return -1;
}

static void fail_for_unit(Archiving *archiving, const char *what, const char *why)
{
    shared_add_suspicion((Suspicion){archiving->placement->id, archiving->unit});
    (void)fail(archiving, what, why);
}

Archiving *archiving_open(int64 copy)
{
    SPITupleTable *row = query("SELECT * FROM reel.archiving_spec($1)", int8_parameter(copy));
    MemoryContext memory;
    Archiving *archiving;

    if (row->numvals == 0)
        return NULL;
    memory = AllocSetContextCreate(CurrentMemoryContext, "archiving", ALLOCSET_SMALL_SIZES);
    archiving = MemoryContextAlloc(memory, sizeof(Archiving));
    *archiving = (Archiving){.memory = memory, .fd = -1, .unit = -1};
    if (row_is_null(row, 0, 1))
    {
        archiving->fd = BasicOpenFile(row_text(row, 0, 2),
                                      O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);
        if (archiving->fd < 0)
            (void)fail(archiving, "the file", strerror(errno));
    }
    else
    {
        archiving->placement = placement_load_into(row_int64(row, 0, 1), memory);
        archiving->bytes = placement_unit_buffer(archiving->placement, memory);
    }
    MemoryContextSetParent(memory, TopMemoryContext);
    return archiving;
}

static void end_reads(Archiving *archiving)
{
    for (int i = 0; i < MOST_READS; i++)
        if (archiving->reads[i].slot != NULL)
            slot_give_back(archiving->reads[i].slot);
    memset(archiving->reads, 0, sizeof(archiving->reads));
}

static void collect_read(Archiving *archiving, Read *read)
{
    int error;

    if (read->slot == NULL || !slot_is_done(read->slot, &error))
        return;
    if (error != 0)
        fail_for_unit(archiving, "a volume", volume_strerror(error));
    memcpy(archiving->bytes + read->unit_offset, slot_bytes(read->slot), read->size);
    archiving->arrived += read->size;
    slot_give_back(read->slot);
    read->slot = NULL;
}

static void begin_read(Archiving *archiving, Read *read, int64 padded)
{
    const Placement *placement = archiving->placement;
    int64 piece_size = unit_map_piece_size(&placement->map, archiving->unit);
    int64 within = archiving->asked % piece_size;
    Piece piece;

    if (!unit_map_piece(&placement->map, archiving->unit, (int32)(archiving->asked / piece_size),
                        &piece))
    {
        (void)fail(archiving, "a unit", "it has no extent");
        return;
    }
    *read = (Read){NULL, archiving->asked, Min(piece_size - within, padded - archiving->asked)};
    read->slot =
        slot_begin_read(&placement->volumes[piece.strip], piece.start + within, &read->size);
    if (read->slot != NULL)
        archiving->asked += read->size;
}

/* Goes on with a unit, and tells whether all of it has come. */
static bool fetch_unit(Archiving *archiving, int32 number)
{
    const UnitMap *map = &archiving->placement->map;
    int64 padded = round_up_to_block(map->units[number].size);

    if (number != archiving->unit)
    {
        end_reads(archiving);
        archiving->unit = number;
        archiving->asked = archiving->arrived = 0;
    }
    if (archiving->arrived == padded)
        return true;

    for (Read *read = archiving->reads; read < archiving->reads + MOST_READS; read++)
    {
        collect_read(archiving, read);
        if (read->slot == NULL && archiving->asked < padded)
            begin_read(archiving, read, padded);
    }
    if (archiving->arrived == padded && archiving->error[0] == '\0' &&
        XXH3_64bits(archiving->bytes, map->units[number].size) != map->units[number].checksum)
        fail_for_unit(archiving, "a unit", "its checksum is wrong");
    return archiving->arrived == padded;
}

static int64 read_placement(Archiving *archiving, int64 offset, char *bytes, int64 size)
{
    const UnitMap *map = &archiving->placement->map;
    int32 number = unit_map_unit_at(map, offset);
    const Unit *unit = &map->units[number];

    if (offset >= unit->offset + unit->size)
        return fail(archiving, "the rendition", "it is shorter than its copy");
    if (!fetch_unit(archiving, number))
        return 0;
    size = Min(size, unit->offset + unit->size - offset);
    memcpy(bytes, archiving->bytes + (offset - unit->offset), size);
    return size;
}

static int64 read_file(Archiving *archiving, int64 offset, char *bytes, int64 size)
{
    ssize_t got = pread(archiving->fd, bytes, size, offset);

    if (got <= 0)
        return fail(archiving, "the file", got < 0 ? strerror(errno) : "it has become shorter");
    return got;
}

int64 archiving_read(Archiving *archiving, int64 offset, char *bytes, int64 size)
{
    int64 got = 0;

    if (archiving->error[0] == '\0' && size > 0)
        got = (archiving->placement != NULL ? read_placement : read_file)(archiving, offset, bytes,
                                                                          size);
    return archiving->error[0] == '\0' ? got : -1;
}

const char *archiving_error(const Archiving *archiving)
{
    return archiving->error;
}

void archiving_close(Archiving *archiving)
{
    end_reads(archiving);
    if (archiving->fd >= 0)
        (void)close(archiving->fd);
    MemoryContextDelete(archiving->memory);
}
