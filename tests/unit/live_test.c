/* What a live recording is made with: the sifter, the window and the capture's blocks. */
#include <string.h>

#include "storage/disk/allocate.h"
#include "storage/disk/capture.h"
#include "storage/disk/volume.h"
#include "storage/live_window.h"
#include "storage/media/sifter.h"
#include "tests/unit/scheduling_support.h"

#define MOST_BYTES (1 << 20)
#define PICTURE 0xe0
#define SOUND 0xc0

typedef struct Bytes
{
    int64_t size;
    uint8_t bytes[MOST_BYTES];
} Bytes;

static void append(Bytes *to, const void *bytes, int64_t size)
{
    assert_true(to->size + size <= MOST_BYTES);
    memcpy(to->bytes + to->size, bytes, size);
    to->size += size;
}

/* Only its first byte is a sync byte. It lasts until the next is drawn. */
static uint8_t *draw_packet(int pid)
{
    static uint8_t packet[TS_PACKET_BYTES] = {0x47};

    packet[1] = (uint8_t)(pid >> 8);
    packet[2] = (uint8_t)pid;
    packet[3] = 0x10;
    for (int i = 4; i < TS_PACKET_BYTES; i++)
        packet[i] = (uint8_t)roll(0x48, 0xff);
    return packet;
}

static void collect(void *bytes, const uint8_t *packet)
{
    append(bytes, packet, TS_PACKET_BYTES);
}

static void packets_are_found_among_garbage_however_the_bytes_are_cut(void **state)
{
    static Bytes sent, wanted, found;
    Sifter sifter = {.take = collect, .context = &found};

    for (int run = 0; run < 200; run++)
    {
        for (int64_t i = roll(0, 400); i > 0; i--)
            append(&sent, &(uint8_t){(uint8_t)roll(0, 0x46)}, 1);
        if (run == 0)
            append(&sent, "G, but no packet", 16);
        for (int64_t i = roll(5, 12); i > 0; i--)
        {
            bool is_padding = roll(0, 4) == 0;
            const uint8_t *packet = draw_packet(is_padding ? 0x1fff : 0x100);

            append(&sent, packet, TS_PACKET_BYTES);
            append(&wanted, packet, is_padding ? 0 : TS_PACKET_BYTES);
        }
    }
    for (int64_t done = 0, size; done < sent.size; done += size)
    {
        size = roll(1, 1500);
        size = size < sent.size - done ? size : sent.size - done;
        sifter_feed(&sifter, sent.bytes + done, size);
    }
    assert_int_equal(found.size, wanted.size);
    assert_memory_equal(found.bytes, wanted.bytes, wanted.size);
}

static void append_parts(Bytes *to, const struct iovec *parts, int count)
{
    for (int i = 0; i < count; i++)
        append(to, parts[i].iov_base, (int64_t)parts[i].iov_len);
}

static void a_window_saves_each_packet_once_and_keeps_the_latest(void **state)
{
    static Bytes added, saved, seen;
    Pool *pool = pool_create(4 * PAGE_BYTES);
    PoolBuffer *block = pool_take(pool, PAGE_BYTES);
    LiveWindow window = live_window_on(pool_take(pool, 3 * PAGE_BYTES));
    struct iovec parts[8];
    int refusals = 0;

    while (added.size < MOST_BYTES / 2)
    {
        int64_t size, start;

        for (int64_t i = roll(0, 250); i > 0; i--)
        {
            const uint8_t *packet = draw_packet(0x100);
            bool fits = added.size - saved.size + TS_PACKET_BYTES <= 3 * PAGE_BYTES / 2;

            assert_int_equal(live_window_add(&window, packet), fits);
            append(&added, packet, fits ? TS_PACKET_BYTES : 0);
            refusals += !fits;
        }
        size = live_window_save(&window, block, 48, roll(0, PAGE_BYTES - 48));
        assert_int_equal(size % TS_PACKET_BYTES, 0);
        append_parts(&saved, parts, buffer_parts(block, 48, size, parts, 8));

        start = live_window_start(&window);
        assert_true(start == 0 || added.size - start > 3 * PAGE_BYTES - TS_PACKET_BYTES);
        seen.size = 0;
        append_parts(&seen, parts, live_window_parts(&window, start, window.end, parts, 8));
        assert_int_equal(start + seen.size, added.size);
        assert_memory_equal(seen.bytes, added.bytes + start, seen.size);
    }
    assert_true(refusals > 0);
    assert_memory_equal(saved.bytes, added.bytes, saved.size);
    pool_return(block);
    pool_return(window.ring);
    pool_destroy(pool);
}

/* Adds a PAT, or the start of a frame (ISO/IEC 13818-1, 2.4.3). Gives its position. */
static int64_t add_start(LiveWindow *window, uint8_t stream_id, bool is_marked)
{
    const uint8_t heading[] = {0x30, 1, is_marked ? 0x40 : 0, 0, 0, 1, stream_id};
    uint8_t *packet = draw_packet(0x4000 | stream_id);

    if (stream_id != 0)
        memcpy(packet + 3, heading, sizeof(heading));
    assert_true(live_window_add(window, packet));
    window->saved = window->end;
    return window->end - TS_PACKET_BYTES;
}

static void a_viewer_enters_at_the_tables_before_the_latest_keyframe(void **state)
{
    Pool *pool = pool_create(PAGE_BYTES);
    LiveWindow window = live_window_on(pool_take(pool, PAGE_BYTES));
    int64_t table = add_start(&window, 0, false);

    add_start(&window, SOUND, false);
    assert_int_equal(live_window_entrance(&window), table);
    add_start(&window, PICTURE, false);
    assert_int_equal(live_window_entrance(&window), NO_ENTRANCE);

    table = add_start(&window, 0, false);
    add_start(&window, PICTURE, true);
    add_start(&window, 0, false);
    add_start(&window, SOUND, true);
    add_start(&window, PICTURE, false);
    assert_int_equal(live_window_entrance(&window), table);

    for (int i = 0; i < 200; i++)
        add_start(&window, PICTURE, false);
    assert_int_equal(live_window_entrance(&window), NO_ENTRANCE);
    for (int i = 0; i < 100; i++)
        add_start(&window, PICTURE, false);
    table = add_start(&window, 0, false);
    add_start(&window, PICTURE, false);
    assert_int_equal(live_window_entrance(&window), table);
    pool_return(window.ring);
    pool_destroy(pool);
}

static void each_block_has_a_place_of_its_own_in_the_region_active_in_its_round(void **state)
{
    const int64_t capacity = 1 << 26;

    for (int trial = 0; trial < 300; trial++)
    {
        Discipline discipline = discipline_of(trial % 2 ? TECHNIQUE_REBECA : TECHNIQUE_OREO,
                                              (int32_t)roll(1, 4), 0, (int32_t)roll(1, 5));
        int32_t width = (int32_t)roll(1, 4);
        Unit units[60];
        Extent extents[60];
        Piece pieces[60];
        Capture capture = {.first_round = roll(1700000000, 1800000000),
                           .block_count = (int32_t)roll(1, 60),
                           .block_bytes = capture_block_bytes(roll(64000, 1000000)),
                           .map = {.units = units, .extents = extents}};

        capture_shape(&capture, width, discipline.stride, discipline.regions);
        capture_cut(&capture);
        for (int32_t strip = 0; strip < width; strip++)
            assert_true(allocate_strip(&capture.map, strip, capacity, &(Range){0, 0}, 1));

        for (int i = 0; i < capture.block_count; i++)
        {
            int64_t round = capture.first_round + i;
            int64_t turn = round / discipline.stride - capture.first_round / discipline.stride;
            Range region =
                region_range(discipline.regions, active_region(&discipline, round), capacity);

            assert_true(capture_locate(&capture, i, &pieces[i]));
            assert_int_equal(pieces[i].strip, turn % width);
            assert_in_range(pieces[i].start, region.start,
                            region.start + region.size - capture.block_bytes);
            for (int j = 0; j < i; j++)
                assert_true(pieces[j].strip != pieces[i].strip ||
                            llabs(pieces[j].start - pieces[i].start) >= capture.block_bytes);
        }
        assert_false(capture_locate(&capture, capture.block_count, pieces));
    }
}

static void a_block_is_known_only_in_its_place_and_with_every_bit_right(void **state)
{
    Pool *pool = pool_create(PAGE_BYTES);
    PoolBuffer *buffer = pool_take(pool, PAGE_BYTES);
    Capture capture = {.identity = "one", .block_bytes = 2 * BLOCK_BYTES};
    Capture other = {.identity = "another", .block_bytes = 2 * BLOCK_BYTES};
    uint8_t block[2 * BLOCK_BYTES];

    buffer_write(buffer, CAPTURE_HEADER_BYTES, draw_packet(0x100), TS_PACKET_BYTES);
    assert_int_equal(capture_seal(&capture, 7, buffer, TS_PACKET_BYTES), BLOCK_BYTES);
    memcpy(block, buffer->pages[0], sizeof(block));
    assert_int_equal(capture_content_size(&capture, 7, block), TS_PACKET_BYTES);
    assert_int_equal(capture_content_size(&capture, 8, block), 0);
    assert_int_equal(capture_content_size(&other, 7, block), 0);
    assert_true(capture_verify(block));

    for (int bit = 0; bit < 8 * (CAPTURE_HEADER_BYTES + TS_PACKET_BYTES); bit++)
    {
        memcpy(block, buffer->pages[0], sizeof(block));
        block[bit / 8] ^= 1 << bit % 8;
        assert_false(capture_content_size(&capture, 7, block) > 0 && capture_verify(block));
    }
    pool_return(buffer);
    pool_destroy(pool);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(packets_are_found_among_garbage_however_the_bytes_are_cut),
        scheduling_test(a_window_saves_each_packet_once_and_keeps_the_latest),
        scheduling_test(a_viewer_enters_at_the_tables_before_the_latest_keyframe),
        scheduling_test(each_block_has_a_place_of_its_own_in_the_region_active_in_its_round),
        scheduling_test(a_block_is_known_only_in_its_place_and_with_every_bit_right),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
