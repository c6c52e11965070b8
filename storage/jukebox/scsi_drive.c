/* The commands of a tape drive (SSC-3), and the SCSI driver's table. */
#include <sys/param.h>

#include "storage/jukebox/scsi.h"

#define TEST_UNIT_READY 0x00
#define REWIND 0x01
#define READ 0x08
#define WRITE 0x0A
#define WRITE_FILEMARKS 0x10
#define SPACE 0x11
#define LOAD_UNLOAD 0x1B
#define LOCATE 0x92

#define SPACE_BLOCKS 0
#define SPACE_FILE_MARKS 1
#define LONGEST_SPACE 0x7FFFFF

#define LOCATE_FILE 0x08

#define CODE_LOAD_NEEDED 0x0402
#define CODE_NO_MEDIUM 0x3A00

/* Drives retry for a long time before they report an error. An LTO-9 tape's first load takes up to
 * two hours. */
#define TRANSFER_TIMEOUT_S 1800
#define MOTION_TIMEOUT_S 7800

static const Command test_unit_ready = {
    .name = "TEST UNIT READY", .bytes = {TEST_UNIT_READY}, .timeout_s = MOTION_TIMEOUT_S};

/* It has no tape, or one that is not threaded. */
static bool is_idle(const Sense *sense)
{
    return sense->key == KEY_NOT_READY &&
           (sense->code == CODE_LOAD_NEEDED || sense->code >> 8 == CODE_NO_MEDIUM >> 8);
}

static Outcome mount(Device *device)
{
    Command test = test_unit_ready;
    Command load = {.name = "LOAD", .bytes = {LOAD_UNLOAD, [4] = 1}, .timeout_s = MOTION_TIMEOUT_S};
    Outcome outcome = scsi_insist(device, UNIT_TAPE_DRIVE, &test);

    ((ScsiDevice *)device)->file = NOWHERE;
    if (is_idle(&test.sense) &&
        (outcome = scsi_insist(device, UNIT_TAPE_DRIVE, &load)) == OUTCOME_DONE)
        outcome = scsi_insist(device, UNIT_TAPE_DRIVE, &test);
    return outcome;
}

static Outcome eject(Device *device)
{
    Command unload = {.name = "UNLOAD", .bytes = {LOAD_UNLOAD}, .timeout_s = MOTION_TIMEOUT_S};
    Outcome outcome = scsi_insist(device, UNIT_TAPE_DRIVE, &unload);

    /* It has ejected already, or leaves that to the changer. */
    return is_idle(&unload.sense) || unload.sense.key == KEY_ILLEGAL_REQUEST ? OUTCOME_DONE
                                                                             : outcome;
}

static Outcome test_drive(Device *device)
{
    Command test = test_unit_ready;
    Outcome outcome = scsi_insist(device, UNIT_TAPE_DRIVE, &test);

    return is_idle(&test.sense) || test.sense.key == KEY_MEDIUM_ERROR ? OUTCOME_DONE : outcome;
}

/* Sends a command that moves the tape, and keeps count of where that leaves it. */
static Outcome advance(ScsiDevice *scsi, Command *command, int32_t file, int64_t block)
{
    Outcome outcome = scsi_send(&scsi->device, UNIT_TAPE_DRIVE, command);

    scsi->file = outcome == OUTCOME_DONE ? file : NOWHERE;
    scsi->block = block;
    return outcome;
}

static Outcome space(ScsiDevice *scsi, int what, int64_t count)
{
    Command command = {.name = "SPACE", .bytes = {SPACE, what}, .timeout_s = MOTION_TIMEOUT_S};

    count = MIN(count, LONGEST_SPACE);
    scsi_put(command.bytes + 2, 3, count);
    return what == SPACE_BLOCKS ? advance(scsi, &command, scsi->file, scsi->block + count)
                                : advance(scsi, &command, scsi->file + count, 0);
}

/* To the beginning of a file, or of the tape in a drive that cannot locate one. */
static Outcome go_back(ScsiDevice *scsi, int32_t file)
{
    Command locate = {
        .name = "LOCATE", .bytes = {LOCATE, LOCATE_FILE}, .timeout_s = MOTION_TIMEOUT_S};
    Command rewind = {.name = "REWIND", .bytes = {REWIND}, .timeout_s = MOTION_TIMEOUT_S};

    if (file > 0)
    {
        Outcome outcome;

        scsi_put(locate.bytes + 4, 8, file);
        outcome = advance(scsi, &locate, file, 0);
        if (locate.sense.key != KEY_ILLEGAL_REQUEST)
            return outcome;
    }
    return advance(scsi, &rewind, 0, 0);
}

static Outcome locate(Device *device, int32_t file, int64_t block)
{
    ScsiDevice *scsi = (ScsiDevice *)device;
    Outcome outcome = OUTCOME_DONE;

    if (scsi->file == NOWHERE || scsi->file > file || (scsi->file == file && scsi->block > block))
        outcome = go_back(scsi, file);
    while (outcome == OUTCOME_DONE && scsi->file < file)
        outcome = space(scsi, SPACE_FILE_MARKS, file - scsi->file);
    while (outcome == OUTCOME_DONE && scsi->block < block)
        outcome = space(scsi, SPACE_BLOCKS, block - scsi->block);
    return outcome;
}

/* Each transfer is of one block of a stated length, whatever block size the drive is set to. */
static Outcome transfer(ScsiDevice *scsi, Command *command)
{
    command->size = TAPE_BLOCK_BYTES;
    command->timeout_s = TRANSFER_TIMEOUT_S;
    scsi_put(command->bytes + 2, 3, TAPE_BLOCK_BYTES);
    return advance(scsi, command, scsi->file, scsi->block + 1);
}

static Outcome read_block(Device *device, uint8_t *block)
{
    ScsiDevice *scsi = (ScsiDevice *)device;
    Command command = {.name = "READ", .bytes = {READ}, .reply = block};
    int32_t file = scsi->file;
    Outcome outcome = transfer(scsi, &command);

    if (outcome == OUTCOME_FILE_MARK && file != NOWHERE)
    {
        scsi->file = file + 1;
        scsi->block = 0;
    }
    return outcome;
}

static Outcome write_block(Device *device, const uint8_t *block)
{
    Command command = {.name = "WRITE", .bytes = {WRITE}, .data = block};

    return transfer((ScsiDevice *)device, &command);
}

static Outcome write_mark(Device *device)
{
    ScsiDevice *scsi = (ScsiDevice *)device;
    Command command = {.name = "WRITE FILEMARKS",
                       .bytes = {WRITE_FILEMARKS, [4] = 1},
                       .timeout_s = TRANSFER_TIMEOUT_S};

    return advance(scsi, &command, scsi->file == NOWHERE ? NOWHERE : scsi->file + 1, 0);
}

const Driver scsi_driver = {
    .device_bytes = sizeof(ScsiDevice),
    .disconnect = scsi_disconnect,
    .survey = scsi_survey,
    .load = scsi_move_to_drive,
    .unload = scsi_move_to_shelf,
    .mount = mount,
    .eject = eject,
    .test = test_drive,
    .locate = locate,
    .read = read_block,
    .write = write_block,
    .write_mark = write_mark,
};
