/*
 * Where the units of a placement lie.
 *
 * Units form a matrix: unit u is in row u / columns and column u % columns, and a column is stored
 * in one piece. With a program's period as the number of columns, the units that its overlapping
 * showings need in one round are one contiguous read (Özden, Biliris, Rastogi and Silberschatz).
 * With as many columns as units, the placement is the conventional one.
 *
 * The disks form clusters, and columns go round them; each disk of a cluster has an equal piece of
 * every unit (Ghandeharizadeh, Kim and Shahabi, section 6). So the fine layout is one cluster, and
 * a clip on one disk is one cluster of one. From one column to the next the regions take a turn
 * too.
 *
 * A strip is what one disk holds: region after region, and in each column after column. Extents
 * map strips to ranges of volumes, and never divide a column.
 */
#ifndef REEL_DISK_LAYOUT_H
#define REEL_DISK_LAYOUT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "storage/disk/technique.h"
#include "storage/media/index.h"

#define MOST_STRIPS 256

typedef struct Geometry
{
    int32_t width;        /* the number of strips */
    int32_t cluster_size; /* which divides the width */
    int32_t columns;
    int32_t stride; /* the rounds for which a unit plays */
    int32_t unit_count;
    Regions regions;
    int32_t first_turn; /* of the regions, for column zero */
} Geometry;

typedef struct Unit
{
    int64_t offset; /* in the rendition */
    int64_t size;
    uint64_t checksum; /* XXH3 */
    int64_t strip_offset;
} Unit;

typedef struct Extent
{
    int32_t strip;
    int64_t strip_offset;
    int64_t start; /* in the volume */
    int64_t size;
} Extent;

/* The caller owns the arrays. Extents are sorted by strip, then by strip_offset. */
typedef struct UnitMap
{
    Geometry geometry;
    Unit *units;
    Extent *extents;
    int32_t extent_count;
} UnitMap;

/* The part of a unit that is on one strip, padded to whole blocks. */
typedef struct Piece
{
    int32_t strip;
    int64_t unit_offset;
    int64_t start; /* in the volume */
    int64_t size;
} Piece;

/* Units in playing order, in one region of one disk. */
static inline Geometry plain_geometry(int32_t unit_count, int32_t stride)
{
    return (Geometry){1, 1, unit_count, stride, unit_count, ONE_REGION, 0};
}

static inline int32_t cluster_count(const Geometry *geometry)
{
    return geometry->width / geometry->cluster_size;
}

int32_t units_in_rendition(const MediaIndex *index, int32_t stride);

/*
 * Fills in the units of a map, but for their checksums. The units up to any one hold all that plays
 * by the end of its rounds, and at most `read_ahead` bytes more. Within those bounds the largest is
 * within a hundredth of the least that it can be, and each byte is read as late as that allows.
 */
void unit_map_cut(UnitMap *map, const MediaIndex *index, int64_t read_ahead);

/* Fills in units that all have one size, for bytes that are yet to come. */
void unit_map_cut_evenly(UnitMap *map, int64_t size);

/* The stored form of the units. Loading is false unless they cover exactly `rendition_size`. */
size_t unit_map_stored_size(const Geometry *geometry);
void unit_map_store(const UnitMap *map, uint8_t *bytes);
bool unit_map_load(UnitMap *map, const uint8_t *bytes, size_t size, int64_t rendition_size);

/* The columns that a strip has in a region, in order. Past the last, both give `columns`. */
int32_t first_column_in(const Geometry *geometry, int32_t strip, int32_t region);
int32_t next_column_in_region(const Geometry *geometry, int32_t column);

/* What a column takes on each strip that it is on. */
int64_t unit_map_column_size(const UnitMap *map, int32_t column);

/* A unit has a piece of this size on each disk of its cluster. */
int64_t unit_map_piece_size(const UnitMap *map, int32_t unit);

/* False if no extent holds the piece. */
bool unit_map_piece(const UnitMap *map, int32_t unit, int32_t number, Piece *piece);

/* The unit that holds a byte of the rendition. */
int32_t unit_map_unit_at(const UnitMap *map, int64_t offset);

#endif
