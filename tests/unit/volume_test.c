/* A volume opens only for the one server that knows its label. */
#include <errno.h>
#include <fcntl.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cmocka.h>

#include "storage/disk/volume.h"

#define CAPACITY (INT64_C(64) * BLOCK_BYTES)

static VolumeSpec spec;
static int file;

static int make_volume(void **state)
{
    const char *parent = getenv("TMPDIR");
    char path[2 * VOLUME_PATH_BYTES];

    spec = (VolumeSpec){.identity = {1, 2, 3}, .capacity = CAPACITY};
    (void)snprintf(spec.folder, sizeof(spec.folder), "%s/volume-XXXXXX", parent ? parent : "/tmp");
    if (mkdtemp(spec.folder) == NULL || volume_create(&spec) != 0)
        return -1;
    (void)snprintf(path, sizeof(path), "%s/" VOLUME_FILE_NAME, spec.folder);
    file = open(path, O_RDWR);
    return file < 0;
}

static int remove_volume(void **state)
{
    close(file);
    (void)volume_remove(&spec);
    return rmdir(spec.folder);
}

static int try_to_open(void)
{
    Volume volume;
    int error = volume_open(&spec, &volume);

    assert_int_equal(volume.fd >= 0, error == 0);
    volume_close(&volume);
    return error;
}

static void a_new_volume_has_all_its_space(void **state)
{
    struct stat status;

    assert_int_equal(fstat(file, &status), 0);
    assert_int_equal(status.st_size, BLOCK_BYTES + CAPACITY);
    assert_true(status.st_blocks * 512 >= CAPACITY);
}

static void a_volume_is_never_made_over_another(void **state)
{
    VolumeSpec other = spec;

    other.identity[0]++;
    assert_int_equal(volume_create(&other), EEXIST);
    assert_int_equal(try_to_open(), 0);
}

static void a_volume_that_does_not_fit_leaves_no_file(void **state)
{
    assert_int_equal(volume_remove(&spec), 0);
    spec.capacity = INT64_C(1) << 60;
    assert_int_not_equal(volume_create(&spec), 0);
    assert_int_equal(try_to_open(), ENOENT);
}

static void a_volume_has_one_user_at_a_time(void **state)
{
    Volume volume;

    assert_int_equal(volume_open(&spec, &volume), 0);
    assert_int_equal(try_to_open(), VOLUME_IN_USE);
    volume_close(&volume);
    assert_int_equal(try_to_open(), 0);
}

static void another_volume_is_refused(void **state)
{
    spec.identity[VOLUME_IDENTITY_BYTES - 1]++;
    assert_int_equal(try_to_open(), VOLUME_OTHER_IDENTITY);
}

static void a_foreign_label_is_refused(void **state)
{
    assert_int_equal(pwrite(file, "\2", 1, 8), 1);
    assert_int_equal(try_to_open(), VOLUME_OTHER_VERSION);
    assert_int_equal(pwrite(file, "?", 1, 0), 1);
    assert_int_equal(try_to_open(), VOLUME_NO_LABEL);
}

static void a_file_that_is_cut_short_is_refused(void **state)
{
    assert_int_equal(ftruncate(file, CAPACITY), 0);
    assert_int_equal(try_to_open(), VOLUME_CUT_SHORT);
    assert_int_equal(ftruncate(file, 0), 0);
    assert_int_equal(try_to_open(), VOLUME_NO_LABEL);
}

#define volume_test(test) cmocka_unit_test_setup_teardown(test, make_volume, remove_volume)

int main(void)
{
    const struct CMUnitTest tests[] = {
        volume_test(a_new_volume_has_all_its_space),
        volume_test(a_volume_is_never_made_over_another),
        volume_test(a_volume_that_does_not_fit_leaves_no_file),
        volume_test(a_volume_has_one_user_at_a_time),
        volume_test(another_volume_is_refused),
        volume_test(a_foreign_label_is_refused),
        volume_test(a_file_that_is_cut_short_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
