/* Layouts and allocation, judged by marking the blocks of model disks one by one. */
#include <string.h>

#include "storage/disk/allocate.h"
#include "storage/disk/volume.h"
#include "tests/unit/scheduling_support.h"

#define MOST_UNITS 24
#define MOST_WIDTH 4
#define MOST_TAKEN 10
#define MOST_DRAWN_REGIONS 4
#define DISK_BLOCKS 120
#define TRIALS 2000

typedef struct Case
{
    UnitMap map;
    Unit units[MOST_UNITS];
    Extent extents[MOST_WIDTH * (MOST_TAKEN + MOST_DRAWN_REGIONS)];
    uint8_t stored[16 + 16 * MOST_UNITS];
    int64_t size;
    bool taken[MOST_WIDTH][DISK_BLOCKS];
} Case;

/* Loading is what arranges units in strips, so the drawn ones are stored and loaded. */
static void draw_units(Case *drawn, int32_t most_regions)
{
    Geometry geometry = plain_geometry((int32_t)roll(1, MOST_UNITS), 1);

    geometry.cluster_size = (int32_t)roll(1, MOST_WIDTH);
    geometry.width = geometry.cluster_size * (int32_t)roll(1, MOST_WIDTH / geometry.cluster_size);
    geometry.regions.count = (int32_t)roll(1, most_regions);
    geometry.regions.turns = geometry.regions.count * (int32_t)roll(1, 2);
    geometry.first_turn = (int32_t)roll(0, geometry.regions.turns - 1);
    geometry.columns = roll(0, 1) ? geometry.unit_count : (int32_t)roll(1, geometry.unit_count);
    *drawn = (Case){.map = {geometry, drawn->units, drawn->extents, 0}};
    for (int32_t i = 0; i < geometry.unit_count; i++)
    {
        drawn->units[i] = (Unit){drawn->size, TS_PACKET_BYTES * roll(1, 120), roll(0, 1 << 30), 0};
        drawn->size += drawn->units[i].size;
    }
    unit_map_store(&drawn->map, drawn->stored);
    assert_true(
        unit_map_load(&drawn->map, drawn->stored, unit_map_stored_size(&geometry), drawn->size));
}

/* The taken ranges come unsorted, and may overlap. */
static bool allocate_among_others(Case *drawn, int32_t strip)
{
    int32_t count = (int32_t)roll(0, MOST_TAKEN);
    Range ranges[MOST_TAKEN];

    for (int32_t i = 0; i < count; i++)
    {
        int64_t blocks = roll(1, 20);
        int64_t first = roll(0, DISK_BLOCKS - blocks);

        ranges[i] = (Range){first * BLOCK_BYTES, blocks * BLOCK_BYTES};
        memset(&drawn->taken[strip][first], true, blocks);
    }
    return allocate_strip(&drawn->map, strip, DISK_BLOCKS * BLOCK_BYTES, ranges, count);
}

static void draw_placed(Case *drawn)
{
    int32_t placed;

    do
    {
        draw_units(drawn, MOST_DRAWN_REGIONS);
        placed = 0;
        while (placed < drawn->map.geometry.width && allocate_among_others(drawn, placed))
            placed++;
    } while (placed < drawn->map.geometry.width);
}

static int64_t blocks_in_piece(const Case *drawn, int32_t unit)
{
    int64_t blocks = 0;

    while (blocks * BLOCK_BYTES * drawn->map.geometry.cluster_size < drawn->units[unit].size)
        blocks++;
    return blocks;
}

static Piece piece_of(const Case *drawn, int32_t unit, int32_t number)
{
    Piece piece;

    assert_true(unit_map_piece(&drawn->map, unit, number, &piece));
    return piece;
}

static void take_blocks(Case *drawn, Piece piece)
{
    assert_int_equal(piece.start % BLOCK_BYTES, 0);
    for (int64_t at = piece.start; at < piece.start + piece.size; at += BLOCK_BYTES)
    {
        assert_in_range(at / BLOCK_BYTES, 0, DISK_BLOCKS - 1);
        assert_false(drawn->taken[piece.strip][at / BLOCK_BYTES]);
        drawn->taken[piece.strip][at / BLOCK_BYTES] = true;
    }
}

static void each_piece_has_free_blocks_of_its_own_on_the_right_disk(void **state)
{
    for (int trial = 0; trial < TRIALS; trial++)
    {
        Case drawn;
        const Geometry *geometry = &drawn.map.geometry;
        int64_t unused = 0;

        draw_placed(&drawn);
        for (int32_t i = 0; i < drawn.map.extent_count; i++)
            unused += drawn.extents[i].size;
        for (int32_t unit = 0; unit < geometry->unit_count; unit++)
            for (int32_t number = 0; number < geometry->cluster_size; number++)
            {
                Piece piece = piece_of(&drawn, unit, number);

                assert_int_equal(piece.strip,
                                 (unit % geometry->columns * geometry->cluster_size + number) %
                                     geometry->width);
                assert_int_equal(piece.size, blocks_in_piece(&drawn, unit) * BLOCK_BYTES);
                assert_int_equal(piece.unit_offset, number * piece.size);
                take_blocks(&drawn, piece);
                unused -= piece.size;
            }
        assert_int_equal(unused, 0);
    }
}

/* A head that walks over the regions, and at the far end either turns round or jumps back. */
static int32_t walk_regions(Regions regions, int32_t steps)
{
    int32_t region = 0, direction = 1;

    for (; steps > 0; steps--)
        if (region + direction >= 0 && region + direction < regions.count)
            region += direction;
        else if (regions.turns > regions.count)
            direction = -direction;
        else
            region = 0;
    return region;
}

static void each_column_lies_in_the_region_of_its_turn(void **state)
{
    for (int trial = 0; trial < TRIALS; trial++)
    {
        Case drawn;
        const Geometry *geometry = &drawn.map.geometry;

        draw_placed(&drawn);
        for (int32_t unit = 0; unit < geometry->unit_count; unit++)
        {
            Piece piece = piece_of(&drawn, unit, geometry->cluster_size - 1);
            int64_t size = (int64_t)DISK_BLOCKS * BLOCK_BYTES / geometry->regions.count;
            int32_t region =
                walk_regions(geometry->regions, geometry->first_turn + unit % geometry->columns);

            assert_int_equal(piece.start / size, region);
            assert_int_equal((piece.start + piece.size - 1) / size, region);
        }
    }
}

static void a_column_is_one_contiguous_read(void **state)
{
    for (int trial = 0; trial < TRIALS; trial++)
    {
        Case drawn;
        const Geometry *geometry = &drawn.map.geometry;

        draw_placed(&drawn);
        for (int32_t unit = geometry->columns; unit < geometry->unit_count; unit++)
            for (int32_t number = 0; number < geometry->cluster_size; number++)
            {
                Piece above = piece_of(&drawn, unit - geometry->columns, number);

                assert_int_equal(piece_of(&drawn, unit, number).start, above.start + above.size);
            }
    }
}

/* The block after the first free run of some length from a block on, or one past the disk. */
static int64_t end_of_free_run(const bool *taken, int64_t from, int64_t length)
{
    for (int64_t run = 0; run < length && from <= DISK_BLOCKS; from++)
        run = from == DISK_BLOCKS || taken[from] ? 0 : run + 1;
    return from;
}

static void a_strip_is_whole_if_it_can_be_and_refused_only_if_it_must(void **state)
{
    int whole = 0, split = 0, refused = 0;

    for (int trial = 0; trial < TRIALS; trial++)
    {
        Case drawn;
        const Geometry *geometry = &drawn.map.geometry;
        int64_t total = 0, end_in_order = 0, end_if_whole;
        bool placed;

        draw_units(&drawn, 1);
        placed = allocate_among_others(&drawn, 0);
        for (int32_t column = 0; column < geometry->columns; column++)
        {
            int64_t blocks = 0;

            if (column * geometry->cluster_size % geometry->width != 0)
                continue;
            for (int32_t unit = column; unit < geometry->unit_count; unit += geometry->columns)
                blocks += blocks_in_piece(&drawn, unit);
            end_in_order = end_of_free_run(drawn.taken[0], end_in_order, blocks);
            total += blocks;
        }
        end_if_whole = end_of_free_run(drawn.taken[0], 0, total);

        assert_int_equal(placed, end_in_order <= DISK_BLOCKS);
        if (end_if_whole <= DISK_BLOCKS)
        {
            assert_int_equal(drawn.map.extent_count, 1);
            assert_int_equal(drawn.extents[0].start, (end_if_whole - total) * BLOCK_BYTES);
        }
        whole += placed && drawn.map.extent_count == 1;
        split += placed && drawn.map.extent_count > 1;
        refused += !placed;
    }
    assert_true(whole > 20 && split > 20 && refused > 20);
}

static void a_byte_is_found_in_its_unit(void **state)
{
    for (int trial = 0; trial < 100; trial++)
    {
        Case drawn;

        draw_units(&drawn, 1);
        for (int32_t i = 0; i < drawn.map.geometry.unit_count; i++)
        {
            const Unit *unit = &drawn.units[i];

            assert_int_equal(unit_map_unit_at(&drawn.map, unit->offset), i);
            assert_int_equal(unit_map_unit_at(&drawn.map, unit->offset + unit->size - 1), i);
        }
    }
}

static void a_piece_beyond_the_extents_is_not_found(void **state)
{
    Case drawn;
    Piece piece;

    do
        draw_placed(&drawn);
    while (drawn.map.geometry.width > 1 || drawn.map.geometry.regions.count > 1 ||
           drawn.map.geometry.columns < drawn.map.geometry.unit_count);

    drawn.extents[drawn.map.extent_count - 1].size -= BLOCK_BYTES;
    assert_false(unit_map_piece(&drawn.map, drawn.map.geometry.unit_count - 1, 0, &piece));
    drawn.map.extent_count = 0;
    assert_false(unit_map_piece(&drawn.map, 0, 0, &piece));
}

static void damaged_units_are_not_loaded(void **state)
{
    /* In the magic number, in the version, and at the top of the first unit's end. */
    static const int places[] = {0, 8, 22, 23};
    Case drawn;
    size_t size;

    draw_units(&drawn, 1);
    size = unit_map_stored_size(&drawn.map.geometry);
    assert_false(unit_map_load(&drawn.map, drawn.stored, size - 1, drawn.size));
    assert_false(unit_map_load(&drawn.map, drawn.stored, size, drawn.size + 1));
    for (int i = 0; i < COUNT_OF(places); i++)
    {
        drawn.stored[places[i]] ^= 0x80;
        assert_false(unit_map_load(&drawn.map, drawn.stored, size, drawn.size));
        drawn.stored[places[i]] ^= 0x80;
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(each_piece_has_free_blocks_of_its_own_on_the_right_disk),
        scheduling_test(each_column_lies_in_the_region_of_its_turn),
        scheduling_test(a_column_is_one_contiguous_read),
        scheduling_test(a_strip_is_whole_if_it_can_be_and_refused_only_if_it_must),
        scheduling_test(a_byte_is_found_in_its_unit),
        scheduling_test(a_piece_beyond_the_extents_is_not_found),
        scheduling_test(damaged_units_are_not_loaded),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
