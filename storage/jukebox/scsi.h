/*
 * SCSI commands to one logical unit, over either transport: iSCSI for an address of the form
 * iscsi://[user%password@]host[:port]/target/lun, and Linux's SG_IO for a path such as /dev/sg3.
 *
 * Nothing in a reply is believed beyond the bytes that came.
 */
#ifndef REEL_JUKEBOX_SCSI_H
#define REEL_JUKEBOX_SCSI_H

#include "storage/jukebox/driver.h"

#define SENSE_BYTES 96

/* Peripheral device types, as INQUIRY gives them. */
typedef enum UnitType
{
    UNIT_TAPE_DRIVE = 0x01,
    UNIT_CHANGER = 0x08,
} UnitType;

typedef enum SenseKey
{
    KEY_NO_SENSE = 0x0,
    KEY_RECOVERED_ERROR = 0x1,
    KEY_NOT_READY = 0x2,
    KEY_MEDIUM_ERROR = 0x3,
    KEY_HARDWARE_ERROR = 0x4,
    KEY_ILLEGAL_REQUEST = 0x5,
    KEY_UNIT_ATTENTION = 0x6,
    KEY_DATA_PROTECT = 0x7,
    KEY_BLANK_CHECK = 0x8,
    KEY_ABORTED_COMMAND = 0xB,
    KEY_VOLUME_OVERFLOW = 0xD,
} SenseKey;

typedef struct Sense
{
    SenseKey key;
    uint16_t code; /* the additional sense code, then its qualifier */
    bool met_file_mark;
    bool met_end_of_medium;
    bool has_wrong_length;
} Sense;

typedef struct Command
{
    const char *name;
    uint8_t bytes[16];
    uint8_t *reply;
    const uint8_t *data;
    int32_t size; /* of whichever of the two there is */
    int32_t timeout_s;

    /* The transport fills these in. */
    uint8_t status;
    int32_t received;
    uint8_t sense_bytes[SENSE_BYTES];
    int32_t sense_size;

    Sense sense;
} Command;

typedef struct ScsiTransport
{
    /* NULL if it fails, with the device's problem set. */
    void *(*connect)(Device *device, const char *address);
    void (*disconnect)(void *connection);

    /* False unless the unit answered, after which the connection is good only for closing. */
    bool (*exchange)(Device *device, void *connection, Command *command);
} ScsiTransport;

extern const ScsiTransport iscsi_transport;
extern const ScsiTransport local_transport;

/* All zero until it is first used. */
typedef struct ScsiUnit
{
    const ScsiTransport *transport;
    void *connection;
} ScsiUnit;

typedef struct ScsiDevice
{
    Device device;
    ScsiUnit changer;
    ScsiUnit drive;

    /* Where the tape is, by counting, since not every drive will tell. File NOWHERE is unknown. */
    int32_t file;
    int64_t block;
} ScsiDevice;

/*
 * Sends a command to the device's changer or drive. A connection is kept only to a unit of the
 * right type, so a wrong address never has a disk written to.
 */
Outcome scsi_send(Device *device, UnitType type, Command *command);

/* Likewise, but waits out a unit that has news or is getting ready. Never for a command that
 * depends on where the tape is, since the news may be of a rewind. */
Outcome scsi_insist(Device *device, UnitType type, Command *command);

void scsi_disconnect(Device *device);

/* The length of a command's descriptor block, which its first byte decides. */
int scsi_command_length(const Command *command);

/* SCSI's numbers are big-endian. */
uint32_t scsi_get(const uint8_t *bytes, int size);
void scsi_put(uint8_t *bytes, int size, uint64_t value);

/* The changer's half of the driver. */
Outcome scsi_survey(Device *device, Inventory *inventory);
Outcome scsi_move_to_drive(Device *device, int32_t robot, int32_t shelf, const char *barcode);
Outcome scsi_move_to_shelf(Device *device, int32_t robot, int32_t shelf);

#endif
