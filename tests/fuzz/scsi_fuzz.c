/*
 * The replies of a changer and a drive, through the whole SCSI driver. An input is a run of
 * answers: a status, sense data and a reply, the last two each after its length.
 */
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "storage/jukebox/scsi.h"
#include "tests/fuzz/fuzz.h"

#define STATUS_BUSY 0x08

static Input answers;

static void *connect_to_input(Device *device, const char *address)
{
    return &answers;
}

static void disconnect(void *connection)
{
}

static bool exchange(Device *device, void *connection, Command *command)
{
    bool has_answer = answers.size > 0;
    uint8_t status = take_number(&answers, 1);
    Input sense = take_bytes(&answers, take_number(&answers, 1) % (SENSE_BYTES + 1));
    Input reply = take_bytes(&answers, take_number(&answers, 1));

    command->status = status;
    command->sense_size = (int32_t)sense.size;
    memcpy(command->sense_bytes, sense.bytes, sense.size);
    command->received = command->reply == NULL ? 0 : MIN(command->size, (int32_t)reply.size);
    if (command->reply != NULL)
        memcpy(command->reply, reply.bytes, command->received);

    /* The driver would wait for a unit that is getting ready. */
    device->is_stopping = status == STATUS_BUSY || memchr(sense.bytes, 0x04, sense.size) != NULL;
    return has_answer;
}

/* These stand in for the two real transports, which are not linked. */
const ScsiTransport iscsi_transport = {connect_to_input, disconnect, exchange};
const ScsiTransport local_transport = {connect_to_input, disconnect, exchange};

static void check_places(const Place *places, int32_t count, int32_t shelf_count)
{
    for (const Place *place = places; place < places + count; place++)
    {
        ensure(place->home >= NOWHERE && place->home < shelf_count);
        ensure(strnlen(place->barcode, BARCODE_BYTES) < BARCODE_BYTES);
        for (const char *letter = place->barcode; *letter != '\0'; letter++)
            ensure(*letter > ' ' && *letter <= '~');
    }
}

static bool survey(Device *device)
{
    Inventory inventory = {0};
    bool is_done = scsi_driver.survey(device, &inventory) == OUTCOME_DONE;

    if (is_done)
    {
        check_places(inventory.shelves, inventory.shelf_count, inventory.shelf_count);
        check_places(inventory.drives, inventory.drive_count, inventory.shelf_count);
    }
    inventory_free(&inventory);
    return is_done;
}

static Device *resumed(Device *device)
{
    device->is_stopping = false;
    return device;
}

bool try_input(Input input)
{
    static uint8_t block[TAPE_BLOCK_BYTES];
    Device *device = device_open(&(DeviceSpec){.driver = &scsi_driver});
    bool is_accepted;

    answers = input;
    is_accepted = survey(device);
    (void)scsi_driver.load(resumed(device), 1, 0, "");
    is_accepted &= scsi_driver.mount(resumed(device)) == OUTCOME_DONE;
    (void)scsi_driver.locate(resumed(device), 2, 3);
    is_accepted &= scsi_driver.read(resumed(device), block) == OUTCOME_FILE_MARK;
    (void)scsi_driver.write(resumed(device), block);
    (void)scsi_driver.write_mark(resumed(device));
    (void)scsi_driver.test(resumed(device));
    (void)scsi_driver.eject(resumed(device));
    device_close(device);
    return is_accepted;
}

#define GOOD 0, 0, 0
#define REPLY(...) 0, 0, COUNTED(__VA_ARGS__)
#define SENSE(...) 2, COUNTED(__VA_ARGS__), 0

/* A robot at address 1, a shelf at 16 and a drive at 2. */
#define ELEMENTS REPLY(23, 0, 0, 0, 0x1D, 18, 0, 1, 0, 1, 0, 16, 0, 1, 0, 0, 0, 0, 0, 2, 0, 1, 0, 0)

/* One element, which holds medium AB1 from the shelf. */
#define REPORT(type, address)                                                                      \
    REPLY(0, address, 0, 1, 0, 0, 0, 24, type, 0x80, 0, 16, 0, 0, 0, 16, 0, address, 1, 0, 0, 0,   \
          0, 0, 0, 0x80, 0, 16, 'A', 'B', '1', ' ')

#define UP_TO_A_READ                                                                               \
    REPLY(UNIT_CHANGER), ELEMENTS, REPORT(2, 16), REPORT(4, 2), ELEMENTS, GOOD,                    \
        REPLY(UNIT_TAPE_DRIVE), GOOD, GOOD, GOOD

/* The read meets a file mark, in each form of sense data. */
void make_seeds(void)
{
    const uint8_t fixed[] = {UP_TO_A_READ, SENSE(0x70, 0, 0x80, 0, 0, 0, 0, 6, 0, 0, 0, 0, 0, 1),
                             GOOD,         GOOD,
                             GOOD,         GOOD};
    const uint8_t described[] = {UP_TO_A_READ, SENSE(0x72, 0, 0, 1, 0, 0, 0, 4, 4, 2, 0, 0x80)};

    add_seed(fixed, sizeof(fixed));
    add_seed(described, sizeof(described));
}
