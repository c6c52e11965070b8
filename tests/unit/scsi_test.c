/*
 * The SCSI driver over SG_IO, against a drive that answers from a script. This file's ioctl stands
 * in for the kernel's, and the device is an empty temporary file.
 */
#include <errno.h>
#include <scsi/sg.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <cmocka.h>

#include "storage/jukebox/scsi.h"

#define CHECK_CONDITION 0x02
#define DRIVER_HAS_SENSE 0x08
#define HOST_NO_CONNECTION 0x01

/* A command as SSC-3 spells it, and the answer to it. */
typedef struct Step
{
    uint8_t command[16];
    uint8_t sense[18];
    uint8_t fill; /* of the reply; in an INQUIRY's, that is the kind of unit */
    uint8_t host_status;
} Step;

#define INQUIRY .command = {0x12, 0, 0, 0, 36}
#define TEST_UNIT_READY .command = {0x00}
#define LOAD .command = {0x1B, 0, 0, 0, 1}
#define REWIND .command = {0x01}
#define READ .command = {0x08, 0, 4, 0, 0}
#define WRITE .command = {0x0A, 0, 4, 0, 0}
#define SPACE_BLOCKS(count) .command = {0x11, 0, 0, 0, (count)}
#define SPACE_FILES(count) .command = {0x11, 1, 0, 0, (count)}
#define LOCATE_FILE(file) .command = {0x92, 0x08, [11] = (file)}

#define SENSE(flags_and_key, code, qualifier)                                                      \
    .sense = {0x70, 0, (flags_and_key), [7] = 10, [12] = (code), (qualifier)}

static const Step *script;
static size_t steps_left;
static bool is_generic;
static Device *device;
static uint8_t block[TAPE_BLOCK_BYTES];

#define EXPECT(...)                                                                                \
    do                                                                                             \
    {                                                                                              \
        static const Step steps[] = {__VA_ARGS__};                                                 \
        expect(steps, sizeof(steps) / sizeof(Step));                                               \
    } while (0)

static void expect(const Step *steps, size_t count)
{
    assert_int_equal(steps_left, 0);
    script = steps;
    steps_left = count;
}

static void answer(sg_io_hdr_t *request)
{
    const Step *step = script++;
    uint8_t code = request->cmdp[0];

    assert_true(steps_left-- > 0);
    assert_int_equal(request->interface_id, 'S');
    assert_int_equal(request->cmd_len, code < 0x20 ? 6 : 16);
    assert_memory_equal(request->cmdp, step->command, request->cmd_len);
    assert_int_equal(request->dxfer_direction, code == 0x08 || code == 0x12 ? SG_DXFER_FROM_DEV
                                               : code == 0x0A               ? SG_DXFER_TO_DEV
                                                                            : SG_DXFER_NONE);
    if (request->dxfer_direction == SG_DXFER_FROM_DEV)
        memset(request->dxferp, step->fill, request->dxfer_len);
    request->host_status = step->host_status;
    if (step->sense[0] == 0)
        return;
    request->status = CHECK_CONDITION;
    request->driver_status = DRIVER_HAS_SENSE;
    request->sb_len_wr = sizeof(step->sense);
    memcpy(request->sbp, step->sense, sizeof(step->sense));
}

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name): libc's are reserved */
int ioctl(int fd, unsigned long operation, ...)
{
    va_list arguments;
    void *argument;

    va_start(arguments, operation);
    argument = va_arg(arguments, void *);
    va_end(arguments);

    if (is_generic && operation == SG_GET_VERSION_NUM)
        *(int *)argument = 30536;
    else if (is_generic && operation == SG_IO)
        answer(argument);
    else
    {
        errno = ENOTTY;
        return -1;
    }
    return 0;
}

static int open_device(void **state)
{
    const char *parent = getenv("TMPDIR");
    DeviceSpec spec = {.driver = &scsi_driver};

    (void)snprintf(spec.drive_address, DEVICE_ADDRESS_BYTES, "%s/scsi-XXXXXX",
                   parent ? parent : "/tmp");
    is_generic = true;
    steps_left = 0;
    return close(mkstemp(spec.drive_address)) != 0 || (device = device_open(&spec)) == NULL;
}

static int close_device(void **state)
{
    int failed = unlink(device->spec.drive_address);

    device_close(device);
    return failed || steps_left != 0;
}

static void mount(void)
{
    EXPECT({INQUIRY, .fill = UNIT_TAPE_DRIVE}, {TEST_UNIT_READY});
    assert_int_equal(scsi_driver.mount(device), OUTCOME_DONE);
}

static void nothing_but_a_tape_drive_is_written_to(void **state)
{
    is_generic = false;
    assert_int_equal(scsi_driver.write(device, block), OUTCOME_DRIVE_FAILED);
    assert_non_null(strstr(device->problem, "not a generic SCSI device"));

    /* Kind 0 is a disk. */
    is_generic = true;
    EXPECT({INQUIRY, .fill = 0});
    assert_int_equal(scsi_driver.write(device, block), OUTCOME_DRIVE_FAILED);
    assert_non_null(strstr(device->problem, "not a tape drive"));
}

static void a_mount_threads_the_tape_and_waits_for_it(void **state)
{
    EXPECT({INQUIRY, .fill = UNIT_TAPE_DRIVE}, {TEST_UNIT_READY, SENSE(0x06, 0x28, 0)},
           {TEST_UNIT_READY, SENSE(0x02, 0x04, 2)}, {LOAD}, {TEST_UNIT_READY, SENSE(0x02, 0x04, 1)},
           {TEST_UNIT_READY});
    assert_int_equal(scsi_driver.mount(device), OUTCOME_DONE);
}

static void a_file_is_located_or_else_counted_from_the_start(void **state)
{
    mount();
    EXPECT({LOCATE_FILE(5)}, {SPACE_BLOCKS(3)}, {READ, .fill = 0xAB}, {SPACE_BLOCKS(2)});
    assert_int_equal(scsi_driver.locate(device, 5, 3), OUTCOME_DONE);
    assert_int_equal(scsi_driver.read(device, block), OUTCOME_DONE);
    assert_int_equal(block[TAPE_BLOCK_BYTES - 1], 0xAB);
    assert_int_equal(scsi_driver.locate(device, 5, 6), OUTCOME_DONE);

    EXPECT({LOCATE_FILE(2), SENSE(0x05, 0x20, 0)}, {REWIND}, {SPACE_FILES(2)});
    assert_int_equal(scsi_driver.locate(device, 2, 0), OUTCOME_DONE);
}

static void sense_data_tells_the_medium_from_the_drive(void **state)
{
    mount();
    EXPECT({READ, SENSE(0x01, 0x17, 1)}, {READ, SENSE(0x80, 0, 1)}, {READ, SENSE(0x20, 0, 0)},
           {READ, SENSE(0x08, 0, 5)}, {READ, SENSE(0x03, 0x11, 0)}, {READ, SENSE(0x04, 0x44, 0)});
    assert_int_equal(scsi_driver.read(device, block), OUTCOME_DONE);
    assert_int_equal(scsi_driver.read(device, block), OUTCOME_FILE_MARK);
    assert_int_equal(scsi_driver.read(device, block), OUTCOME_MEDIUM_FOREIGN);
    assert_int_equal(scsi_driver.read(device, block), OUTCOME_END_OF_DATA);
    assert_int_equal(scsi_driver.read(device, block), OUTCOME_MEDIUM_DAMAGED);
    assert_int_equal(scsi_driver.read(device, block), OUTCOME_DRIVE_FAILED);

    /* The second has the form with descriptors. */
    EXPECT({WRITE, SENSE(0x07, 0x27, 0)},
           {WRITE, .sense = {0x72, 0, 0, 2, [7] = 4, 0x04, 2, 0, 0x40}});
    assert_int_equal(scsi_driver.write(device, block), OUTCOME_MEDIUM_PROTECTED);
    assert_int_equal(scsi_driver.write(device, block), OUTCOME_MEDIUM_FULL);
}

/* A reset may have rewound the tape, and a second try would then write over its label. */
static void a_write_is_never_sent_twice(void **state)
{
    mount();
    EXPECT({LOCATE_FILE(1)}, {WRITE, SENSE(0x06, 0x29, 0)}, {LOCATE_FILE(1)},
           {WRITE, .host_status = HOST_NO_CONNECTION});
    for (int i = 0; i < 2; i++)
    {
        assert_int_equal(scsi_driver.locate(device, 1, 0), OUTCOME_DONE);
        assert_int_equal(scsi_driver.write(device, block), OUTCOME_CONNECTION_LOST);
    }
    mount();
}

#define on_a_device(test) cmocka_unit_test_setup_teardown(test, open_device, close_device)

int main(void)
{
    const struct CMUnitTest tests[] = {
        on_a_device(nothing_but_a_tape_drive_is_written_to),
        on_a_device(a_mount_threads_the_tape_and_waits_for_it),
        on_a_device(a_file_is_located_or_else_counted_from_the_start),
        on_a_device(sense_data_tells_the_medium_from_the_drive),
        on_a_device(a_write_is_never_sent_twice),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
