/*
 * A placement with all that it takes to read it. Its packed form is one run of bytes without
 * pointers, which the conductor makes from the tables and the streamer unpacks.
 */
#ifndef REEL_PLACEMENT_H
#define REEL_PLACEMENT_H

#include "lib/stringinfo.h"
#include "utils/array.h"

#include "storage/disk/volume.h"
#include "storage/script.h"

#define WRONG_CHECKSUM "Its checksum is wrong"

typedef struct Placement
{
    int64 id;
    MediaIndex index;
    UnitMap map;
    VolumeSpec *volumes; /* one for each strip */
    const char *bytes;   /* the rendition itself, if it is on no volume */
    char *packed;
} Placement;

/* These two read the tables, and need SPI. A NULL list of ids means every volume. */
VolumeSpec *fetch_volumes(ArrayType *ids, int *count);
Extent *fetch_extents(const char *sql, int64 owner, int32 *count);
void placement_pack(int64 id, StringInfo packed);

/* Copies the bytes. NULL if the rows that they came from do not agree with each other. */
Placement *placement_unpack(const char *packed, Size size);

/* Packs and unpacks, or raises an error. Needs SPI. */
Placement *placement_load_into(int64 id, MemoryContext memory);

/* Room for any of its units, in whole blocks. */
char *placement_unit_buffer(const Placement *placement, MemoryContext memory);

/* A rendition that is kept in memory, as one unit. NULL if the index is not that of the bytes. */
Placement *placement_in_memory(const char *index, Size index_size, const char *bytes, Size size);

Part placement_part(const Placement *placement, int32 first_keyframe, int32 end_keyframe);
bool placement_has_cut(const Placement *placement, int32 first_keyframe, int32 end_keyframe);

void placement_free(Placement *placement);

/* The rounds for which a placement plays, the last of them perhaps in part. */
int64 placement_rounds(const Placement *placement);

#endif
