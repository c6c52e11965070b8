/* The tape format and the errands, on the embedded driver, whose media are files that can be hurt.
 */
#include <fcntl.h>
#include <ftw.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include <cmocka.h>

#include "storage/jukebox/errand.h"

#define RECORD_BYTES (4 + TAPE_BLOCK_BYTES)
#define LABEL_BYTES (RECORD_BYTES + 4)
#define DATA_BYTES (3 * TAPE_PAYLOAD_BYTES + 1000)

static JukeboxModel model;
static DeviceSpec spec = {.driver = &embedded_driver, .model = &model};
static Tape tape;
static Errand errand;
static int medium;
static uint8_t data[DATA_BYTES];

/* A flow goes from `position` through the data, and stops short of `limit`. */
static int64_t position, limit;

static bool give(void *context, uint8_t *bytes, int64_t size)
{
    memcpy(bytes, data + position, size);
    return (position += size) <= limit;
}

static bool compare(void *context, uint8_t *bytes, int64_t size)
{
    assert_memory_equal(bytes, data + position, size);
    position += size;
    return true;
}

static Outcome run(Errand next)
{
    errand_clear(&errand);
    errand = next;
    position = errand.offset;
    errand_run(&errand, &tape, errand.kind == ERRAND_WRITE ? give : compare, NULL);
    limit = DATA_BYTES;
    return errand.outcome;
}

static Outcome append(int64_t size)
{
    return run((Errand){.kind = ERRAND_WRITE,
                        .barcode = "B",
                        .file = {.size = size,
                                 .name = {(uint8_t *)"name", 4},
                                 .metadata = {(uint8_t *)"{}", 2},
                                 .attachment = {data, TAPE_BLOCK_BYTES}}});
}

static Outcome read_range(int32_t file, int64_t offset, int64_t size)
{
    return run(
        (Errand){.kind = ERRAND_READ, .offset = offset, .file = {.number = file, .size = size}});
}

static Outcome scan(int32_t file)
{
    return run((Errand){.kind = ERRAND_SCAN, .file.number = file, .looks_ahead = true});
}

static void remount(void)
{
    assert_int_equal(run((Errand){.kind = ERRAND_MOUNT}), OUTCOME_DONE);
}

static int64_t medium_size(void)
{
    return lseek(medium, 0, SEEK_END);
}

static void overwrite(int64_t offset, const void *bytes, int64_t size)
{
    assert_int_equal(pwrite(medium, bytes, size, offset), size);
    remount();
}

static int make_medium(const char *barcode)
{
    char path[2 * DEVICE_ADDRESS_BYTES];

    (void)snprintf(path, sizeof(path), "%s/%s.medium", spec.changer_address, barcode);
    return open(path, O_RDWR | O_CREAT, 0600);
}

static int load_blank_medium(void **state)
{
    const char *parent = getenv("TMPDIR");

    model = (JukeboxModel){.drive_count = 1,
                           .robot_count = 1,
                           .shelf_count = 2,
                           .medium_bytes = 100 * TAPE_BLOCK_BYTES,
                           .wraps = 1,
                           .drives = {{.rate = 1e12, .outer_rate = 1e12}}};
    (void)snprintf(spec.changer_address, DEVICE_ADDRESS_BYTES, "%s/tape-XXXXXX",
                   parent ? parent : "/tmp");
    if (mkdtemp(spec.changer_address) == NULL || close(make_medium("A")) != 0)
        return -1;
    medium = make_medium("B");
    tape.device = device_open(&spec);
    return run((Errand){.kind = ERRAND_LOAD, .barcode = "B"}) != OUTCOME_DONE ||
           run((Errand){.kind = ERRAND_MOUNT}) != OUTCOME_DONE;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    return remove(path);
}

static int remove_jukebox(void **state)
{
    errand_clear(&errand);
    device_close(tape.device);
    close(medium);
    return nftw(spec.changer_address, remove_entry, 2, FTW_DEPTH | FTW_PHYS);
}

static void a_medium_describes_its_files(void **state)
{
    const int64_t sizes[] = {DATA_BYTES, 0, 1, TAPE_PAYLOAD_BYTES};
    int64_t end_byte = TAPE_BLOCK_BYTES;

    assert_int_equal(scan(0), OUTCOME_END_OF_DATA);
    for (int i = 0; i < 4; i++)
        assert_int_equal(append(sizes[i]), OUTCOME_DONE);
    assert_int_equal(scan(0), OUTCOME_DONE);
    assert_true(tape_has_identity(errand.identity));

    for (int i = 0; i < 4; i++)
    {
        assert_true(errand.has_next_file);
        assert_int_equal(errand.next_file.size, sizes[i]);
        assert_int_equal(scan(i + 1), OUTCOME_DONE);
        assert_int_equal(errand.file.start_byte, end_byte);
        assert_int_equal(errand.file.checksum, XXH3_64bits(data, sizes[i]));
        assert_memory_equal(errand.file.name.start, "name{}", 6);
        assert_int_equal(errand.file.attachment.size, TAPE_BLOCK_BYTES);
        assert_memory_equal(errand.file.attachment.start, data, TAPE_BLOCK_BYTES);
        end_byte = errand.file.end_byte;
    }
    assert_false(errand.has_next_file);
    assert_int_equal(medium_size(), end_byte / TAPE_BLOCK_BYTES * RECORD_BYTES + 5 * 4);
}

static void any_range_reads_back(void **state)
{
    const int64_t edges[] = {DATA_BYTES, TAPE_PAYLOAD_BYTES + 1, TAPE_PAYLOAD_BYTES,
                             TAPE_PAYLOAD_BYTES - 1, 0};

    assert_int_equal(append(1), OUTCOME_DONE);
    assert_int_equal(append(DATA_BYTES), OUTCOME_DONE);
    for (int from = 1; from < 5; from++)
        for (int to = 0; to < from; to++)
        {
            assert_int_equal(read_range(2, edges[from], edges[to] - edges[from]), OUTCOME_DONE);
            assert_int_equal(position, edges[to]);
        }
    assert_int_equal(read_range(1, 0, 2), OUTCOME_MEDIUM_DAMAGED);
    assert_int_equal(read_range(3, 0, 1), OUTCOME_MEDIUM_DAMAGED);
}

static void a_damaged_block_yields_nothing_and_spares_the_rest(void **state)
{
    const int64_t second = LABEL_BYTES + RECORD_BYTES + 4;

    assert_int_equal(append(DATA_BYTES), OUTCOME_DONE);
    assert_int_equal(append(5), OUTCOME_DONE);
    for (int64_t at = 0; at < TAPE_BLOCK_BYTES; at += at < 64 ? 4 : TAPE_BLOCK_BYTES - 65)
    {
        uint8_t byte;

        assert_int_equal(pread(medium, &byte, 1, second + at), 1);
        overwrite(second + at, &(uint8_t){byte ^ 1}, 1);
        assert_int_equal(read_range(1, 0, DATA_BYTES), OUTCOME_MEDIUM_DAMAGED);
        assert_int_equal(position, TAPE_PAYLOAD_BYTES);
        assert_int_equal(read_range(1, 2 * TAPE_PAYLOAD_BYTES, 9), OUTCOME_DONE);
        assert_int_equal(scan(1), OUTCOME_MEDIUM_DAMAGED);
        assert_true(errand.has_next_file);
        overwrite(second + at, &byte, 1);
    }
}

static void a_write_that_was_cut_short_is_passed(void **state)
{
    limit = 2 * TAPE_PAYLOAD_BYTES;
    assert_int_equal(append(DATA_BYTES), OUTCOME_STOPPED);
    assert_int_equal(ftruncate(medium, medium_size() - 100), 0);
    remount();

    assert_int_equal(append(DATA_BYTES), OUTCOME_DONE);
    assert_int_equal(errand.file.number, 2);
    assert_int_equal(scan(1), OUTCOME_MEDIUM_DAMAGED);
    assert_int_equal(read_range(2, 0, DATA_BYTES), OUTCOME_DONE);
}

static void unknown_data_is_never_overwritten(void **state)
{
    const struct
    {
        const char *start;
        int64_t size;
    } contents[] = {
        {"x\0\0", 1}, {"some", 9000}, {"\0\0\0", 4}, {"\0\0\4", 4}, {"\0\0\4", RECORD_BYTES}};

    for (int i = 0; i < 5; i++)
    {
        overwrite(0, contents[i].start, 4);
        assert_int_equal(ftruncate(medium, contents[i].size), 0);
        assert_int_equal(append(1), OUTCOME_MEDIUM_FOREIGN);
        assert_int_equal(medium_size(), contents[i].size);
    }
}

static void a_medium_must_be_the_one_in_the_catalog(void **state)
{
    Errand write = {.kind = ERRAND_WRITE, .identity = {1}};
    int64_t size;

    assert_int_equal(run(write), OUTCOME_MEDIUM_FOREIGN);
    assert_int_equal(medium_size(), 0);

    assert_int_equal(append(1), OUTCOME_DONE);
    size = medium_size();
    assert_int_equal(run(write), OUTCOME_MEDIUM_FOREIGN);
    assert_int_equal(run((Errand){.kind = ERRAND_READ, .identity = {1}, .file = {.number = 1}}),
                     OUTCOME_MEDIUM_FOREIGN);
    assert_int_equal(run((Errand){.kind = ERRAND_WRITE, .last_known = 2}), OUTCOME_MEDIUM_DAMAGED);
    assert_int_equal(medium_size(), size);
}

static void a_full_medium_keeps_its_files(void **state)
{
    model.medium_bytes = 8 * TAPE_BLOCK_BYTES;
    assert_int_equal(append(DATA_BYTES), OUTCOME_DONE);
    assert_int_equal(append(DATA_BYTES), OUTCOME_MEDIUM_FULL);
    assert_int_equal(read_range(1, 0, DATA_BYTES), OUTCOME_DONE);
}

static void a_load_finds_its_medium_wherever_it_is(void **state)
{
    assert_int_equal(run((Errand){.kind = ERRAND_LOAD, .barcode = "B"}), OUTCOME_DONE);
    assert_int_equal(run((Errand){.kind = ERRAND_LOAD, .barcode = "A"}), OUTCOME_DONE);
    assert_int_equal(run((Errand){.kind = ERRAND_SURVEY}), OUTCOME_DONE);
    assert_string_equal(errand.inventory.drives[0].barcode, "A");
    assert_string_equal(errand.inventory.shelves[1].barcode, "B");
    assert_false(errand.inventory.shelves[0].is_full);
    assert_int_equal(run((Errand){.kind = ERRAND_LOAD, .barcode = "C"}), OUTCOME_MEDIUM_MISSING);
}

static void assert_takes(Errand next, int64_t least_us)
{
    int64_t began_us = device_clock_us();

    assert_int_equal(run(next), OUTCOME_DONE);
    assert_true(device_clock_us() - began_us >= least_us);
}

static void no_step_is_quicker_than_the_model(void **state)
{
    assert_int_equal(append(DATA_BYTES), OUTCOME_DONE);
    model.robots[0] = (RobotModel){.load_us = 30000, .unload_us = 40000, .travel_us = 20000};
    model.drives[0] = (DriveModel){.rate = 80000000, .outer_rate = 80000000};
    model.drives[0].mount_us = model.drives[0].eject_us = 50000;

    assert_takes((Errand){.kind = ERRAND_EJECT}, 50000);
    assert_takes((Errand){.kind = ERRAND_UNLOAD}, 60000);
    assert_takes((Errand){.kind = ERRAND_LOAD, .barcode = "B"}, 50000);
    assert_takes((Errand){.kind = ERRAND_MOUNT}, 50000);
    assert_takes((Errand){.kind = ERRAND_READ, .file = {.number = 1, .size = DATA_BYTES}},
                 DATA_BYTES / 10);
}

#define on_a_blank_medium(test)                                                                    \
    cmocka_unit_test_setup_teardown(test, load_blank_medium, remove_jukebox)

int main(void)
{
    const struct CMUnitTest tests[] = {
        on_a_blank_medium(a_medium_describes_its_files),
        on_a_blank_medium(any_range_reads_back),
        on_a_blank_medium(a_damaged_block_yields_nothing_and_spares_the_rest),
        on_a_blank_medium(a_write_that_was_cut_short_is_passed),
        on_a_blank_medium(unknown_data_is_never_overwritten),
        on_a_blank_medium(a_medium_must_be_the_one_in_the_catalog),
        on_a_blank_medium(a_full_medium_keeps_its_files),
        on_a_blank_medium(a_load_finds_its_medium_wherever_it_is),
        on_a_blank_medium(no_step_is_quicker_than_the_model),
    };

    for (int64_t i = 0; i < DATA_BYTES; i++)
        data[i] = i % 251 + i / 4099;
    return cmocka_run_group_tests(tests, NULL, NULL);
}
