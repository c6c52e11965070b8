#include <string.h>

#include "storage/jukebox/scsi.h"

#define INQUIRY 0x12

#define STATUS_GOOD 0x00
#define STATUS_CHECK_CONDITION 0x02
#define STATUS_BUSY 0x08

#define CODE_END_OF_DATA 0x0005
#define CODE_BECOMING_READY 0x0401
#define CODE_OPERATION_IN_PROGRESS 0x0407
#define CODE_SOURCE_EMPTY 0x3B0E

#define STREAM_DESCRIPTOR 0x04

#define MOST_ATTENTIONS 16
#define RETRY_US 200000

uint32_t scsi_get(const uint8_t *bytes, int size)
{
    uint32_t value = 0;

    for (int i = 0; i < size; i++)
        value = value << 8 | bytes[i];
    return value;
}

void scsi_put(uint8_t *bytes, int size, uint64_t value)
{
    for (int i = size - 1; i >= 0; i--, value >>= 8)
        bytes[i] = value & 0xFF;
}

int scsi_command_length(const Command *command)
{
    static const int by_group[8] = {6, 10, 10, 16, 16, 12, 16, 16};

    return by_group[command->bytes[0] >> 5];
}

static void set_stream_flags(Sense *sense, uint8_t flags)
{
    sense->met_file_mark = flags & 0x80;
    sense->met_end_of_medium = flags & 0x40;
    sense->has_wrong_length = flags & 0x20;
}

/* Sense data has a fixed form and one of descriptors. What is neither is a hardware error. */
static Sense parse_sense(const uint8_t *bytes, int32_t size)
{
    Sense sense = {.key = KEY_HARDWARE_ERROR};
    uint8_t form = size >= 8 ? bytes[0] & 0x7E : 0;

    if (form == 0x70)
    {
        sense.key = bytes[2] & 0x0F;
        sense.code = size >= 14 ? scsi_get(bytes + 12, 2) : 0;
        set_stream_flags(&sense, bytes[2]);
    }
    else if (form == 0x72)
    {
        sense.key = bytes[1] & 0x0F;
        sense.code = scsi_get(bytes + 2, 2);
        for (int32_t at = 8; at + 4 <= size; at += 2 + bytes[at + 1])
            if (bytes[at] == STREAM_DESCRIPTOR)
                set_stream_flags(&sense, bytes[at + 3]);
    }
    return sense;
}

static Outcome drive_outcome(const Command *command)
{
    const Sense *sense = &command->sense;

    switch (sense->key)
    {
        case KEY_NO_SENSE:
        case KEY_RECOVERED_ERROR:
            if (sense->met_file_mark)
                return OUTCOME_FILE_MARK;
            if (sense->code == CODE_END_OF_DATA)
                return OUTCOME_END_OF_DATA;
            if (sense->has_wrong_length)
                return OUTCOME_MEDIUM_FOREIGN;
            return sense->met_end_of_medium && command->data != NULL ? OUTCOME_MEDIUM_FULL
                                                                     : OUTCOME_DONE;
        case KEY_BLANK_CHECK:
            return OUTCOME_END_OF_DATA;
        case KEY_VOLUME_OVERFLOW:
            return OUTCOME_MEDIUM_FULL;
        case KEY_DATA_PROTECT:
            return OUTCOME_MEDIUM_PROTECTED;
        case KEY_MEDIUM_ERROR:
            return OUTCOME_MEDIUM_DAMAGED;
        case KEY_UNIT_ATTENTION:
        case KEY_ABORTED_COMMAND:
            return OUTCOME_CONNECTION_LOST;
        default:
            return OUTCOME_DRIVE_FAILED;
    }
}

static Outcome changer_outcome(const Sense *sense)
{
    if (sense->key == KEY_RECOVERED_ERROR)
        return OUTCOME_DONE;
    return sense->code == CODE_SOURCE_EMPTY ? OUTCOME_MEDIUM_MISSING : OUTCOME_CHANGER_FAILED;
}

static Outcome failure_of(UnitType type)
{
    return type == UNIT_CHANGER ? OUTCOME_CHANGER_FAILED : OUTCOME_DRIVE_FAILED;
}

static Outcome judge(Device *device, UnitType type, Command *command)
{
    static const char *const keys[16] = {
        "no error",         "a recovered error",  "not ready",      "a medium error",
        "a hardware error", "an illegal request", "unit attention", "data protect",
        "blank check",      "a vendor's error",   "copy aborted",   "command aborted",
        "an unknown error", "volume overflow",    "miscompare",     "an unknown error"};

    if (command->status == STATUS_GOOD)
        return OUTCOME_DONE;
    if (command->status != STATUS_CHECK_CONDITION)
        return device_fail(device, failure_of(type), "%s ended with status 0x%02X", command->name,
                           command->status);

    command->sense = parse_sense(command->sense_bytes, command->sense_size);
    return device_fail(
        device, type == UNIT_CHANGER ? changer_outcome(&command->sense) : drive_outcome(command),
        "%s reported %s (%02X/%02X)", command->name,
        command->sense.met_end_of_medium  ? "the end of the medium"
        : command->sense.has_wrong_length ? "a block of another length"
                                          : keys[command->sense.key],
        command->sense.code >> 8, command->sense.code & 0xFF);
}

static void disconnect_unit(ScsiUnit *unit)
{
    if (unit->connection != NULL)
        unit->transport->disconnect(unit->connection);
    unit->connection = NULL;
}

void scsi_disconnect(Device *device)
{
    disconnect_unit(&((ScsiDevice *)device)->changer);
    disconnect_unit(&((ScsiDevice *)device)->drive);
}

static bool has_type(Device *device, ScsiUnit *unit, UnitType type)
{
    uint8_t reply[36] = {0};
    Command inquiry = {.name = "INQUIRY",
                       .bytes = {INQUIRY, [4] = sizeof(reply)},
                       .reply = reply,
                       .size = sizeof(reply),
                       .timeout_s = 30};

    if (!unit->transport->exchange(device, unit->connection, &inquiry) ||
        judge(device, type, &inquiry) != OUTCOME_DONE)
        return false;
    if (inquiry.received > 0 && reply[0] == type)
        return true;
    (void)device_fail(device, failure_of(type), "the device at its address is not a %s",
                      type == UNIT_CHANGER ? "media changer" : "tape drive");
    return false;
}

static bool connect_unit(Device *device, ScsiUnit *unit, UnitType type)
{
    const char *address =
        type == UNIT_CHANGER ? device->spec.changer_address : device->spec.drive_address;

    unit->transport = address[0] == '/' ? &local_transport : &iscsi_transport;
    unit->connection = unit->transport->connect(device, address);
    if (unit->connection != NULL && !has_type(device, unit, type))
        disconnect_unit(unit);
    return unit->connection != NULL;
}

Outcome scsi_send(Device *device, UnitType type, Command *command)
{
    ScsiDevice *scsi = (ScsiDevice *)device;
    ScsiUnit *unit = type == UNIT_CHANGER ? &scsi->changer : &scsi->drive;

    command->status = STATUS_GOOD;
    command->sense = (Sense){0};
    if (device->is_stopping)
        return OUTCOME_STOPPED;
    if (unit->connection == NULL && !connect_unit(device, unit, type))
        return failure_of(type);
    if (unit->transport->exchange(device, unit->connection, command))
        return judge(device, type, command);

    /* What ended one connection has probably ended the other. */
    scsi_disconnect(device);
    return OUTCOME_CONNECTION_LOST;
}

static bool is_getting_ready(const Command *command)
{
    return command->status == STATUS_BUSY || (command->sense.key == KEY_NOT_READY &&
                                              (command->sense.code == CODE_BECOMING_READY ||
                                               command->sense.code == CODE_OPERATION_IN_PROGRESS));
}

Outcome scsi_insist(Device *device, UnitType type, Command *command)
{
    int64_t deadline_us = device_clock_us() + command->timeout_s * INT64_C(1000000);
    int attentions = 0;

    for (;;)
    {
        Outcome outcome = scsi_send(device, type, command);

        if (command->sense.key == KEY_UNIT_ATTENTION && ++attentions < MOST_ATTENTIONS)
            continue;
        if (!is_getting_ready(command) || device_clock_us() > deadline_us)
            return outcome;
        (void)device_wait_until(device, device_clock_us() + RETRY_US);
    }
}
