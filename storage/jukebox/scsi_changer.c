/* The commands of a media changer (SMC-3). */
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "storage/jukebox/scsi.h"

#define MODE_SENSE 0x1A
#define MOVE_MEDIUM 0xA5
#define READ_ELEMENT_STATUS 0xB8

#define ELEMENT_ADDRESS_PAGE 0x1D
#define NO_BLOCK_DESCRIPTORS 0x08
#define WITH_BARCODES 0x10

#define ELEMENT_SHELF 2
#define ELEMENT_DRIVE 4

/* A report has a header, and so has its page. A barcode follows the fixed part of a descriptor. */
#define HEADERS_BYTES 16
#define FIXED_BYTES 12
#define LARGEST_DESCRIPTOR_BYTES 128

/* Some adapters carry no more than 64 KiB in a reply. */
#define ELEMENTS_A_REPORT 500

#define TIMEOUT_S 900

/* Elements of one kind have consecutive addresses. */
typedef struct Range
{
    int32_t first;
    int32_t count;
} Range;

typedef struct Elements
{
    Range robots;
    Range shelves;
    Range drives;
} Elements;

static Range range_at(const uint8_t *bytes)
{
    return (Range){scsi_get(bytes, 2), scsi_get(bytes + 2, 2)};
}

static int32_t number_in(Range range, int32_t address)
{
    return address >= range.first && address < range.first + range.count ? address - range.first
                                                                         : NOWHERE;
}

static Outcome find_elements(Device *device, Elements *elements)
{
    uint8_t reply[UINT8_MAX] = {0};
    Command command = {
        .name = "MODE SENSE",
        .bytes = {MODE_SENSE, NO_BLOCK_DESCRIPTORS, ELEMENT_ADDRESS_PAGE, 0, sizeof(reply)},
        .reply = reply,
        .size = sizeof(reply),
        .timeout_s = TIMEOUT_S};
    Outcome outcome = scsi_insist(device, UNIT_CHANGER, &command);
    int32_t page = 4 + reply[3];

    if (outcome != OUTCOME_DONE)
        return outcome;
    if (page + 18 > command.received || (reply[page] & 0x3F) != ELEMENT_ADDRESS_PAGE)
        return device_fail(device, OUTCOME_CHANGER_FAILED,
                           "the changer does not tell the addresses of its elements");
    *elements = (Elements){range_at(reply + page + 2), range_at(reply + page + 6),
                           range_at(reply + page + 14)};
    return OUTCOME_DONE;
}

/* It ends at the first blank. One with any other unprintable byte was misread. */
static void parse_barcode(char *barcode, const uint8_t *bytes, int32_t size)
{
    int32_t length = 0;

    while (length < size && bytes[length] > ' ' && bytes[length] <= '~')
        length++;
    if (length < size && bytes[length] != ' ' && bytes[length] != '\0')
        length = 0;
    memcpy(barcode, bytes, length);
    barcode[length] = '\0';
}

/* Returns the number that follows the last element that it found. */
static int32_t parse_report(const Command *command, Range range, Range shelves, Place *places)
{
    const uint8_t *reply = command->reply;
    int32_t step = scsi_get(reply + 10, 2);
    int32_t end = MIN(command->received, HEADERS_BYTES + (int32_t)scsi_get(reply + 13, 3));
    bool has_barcodes = reply[9] & 0x80;
    int32_t next = 0;

    for (int32_t at = HEADERS_BYTES; step >= FIXED_BYTES && at + FIXED_BYTES <= end; at += step)
    {
        const uint8_t *element = reply + at;
        int32_t number = number_in(range, scsi_get(element, 2));
        int32_t rest = MIN(step, end - at) - FIXED_BYTES;

        if (number == NOWHERE)
            continue;
        places[number].is_full = element[2] & 0x01;
        if (element[9] & 0x80)
            places[number].home = number_in(shelves, scsi_get(element + 10, 2));
        if (has_barcodes && places[number].is_full)
            parse_barcode(places[number].barcode, element + FIXED_BYTES,
                          MIN(rest, BARCODE_BYTES - 1));
        next = MAX(next, number + 1);
    }
    return next;
}

static Outcome read_places(Device *device, const Elements *elements, int type, Place *places)
{
    Range range = type == ELEMENT_SHELF ? elements->shelves : elements->drives;
    uint8_t reply[HEADERS_BYTES + ELEMENTS_A_REPORT * LARGEST_DESCRIPTOR_BYTES];

    for (int32_t done = 0; done < range.count;)
    {
        int32_t count = MIN(range.count - done, ELEMENTS_A_REPORT);
        Command command = {.name = "READ ELEMENT STATUS",
                           .bytes = {READ_ELEMENT_STATUS, WITH_BARCODES | type},
                           .reply = reply,
                           .size = HEADERS_BYTES + count * LARGEST_DESCRIPTOR_BYTES,
                           .timeout_s = TIMEOUT_S};
        Outcome outcome;
        int32_t next;

        memset(reply, 0, command.size);
        scsi_put(command.bytes + 2, 2, range.first + done);
        scsi_put(command.bytes + 4, 2, count);
        scsi_put(command.bytes + 7, 3, command.size);
        if ((outcome = scsi_insist(device, UNIT_CHANGER, &command)) != OUTCOME_DONE)
            return outcome;

        /* To go on would be to report every medium that was left out as missing. */
        if ((next = parse_report(&command, range, elements->shelves, places)) <= done)
            return device_fail(device, OUTCOME_CHANGER_FAILED,
                               "the changer does not report on element %d", range.first + done);
        done = next;
    }
    return OUTCOME_DONE;
}

Outcome scsi_survey(Device *device, Inventory *inventory)
{
    Elements elements = {0};
    Outcome outcome = find_elements(device, &elements);

    if (outcome != OUTCOME_DONE)
        return outcome;
    if (!inventory_allocate(inventory, elements.shelves.count, elements.drives.count))
        return device_fail(device, OUTCOME_CHANGER_FAILED, "out of memory");

    /* A medium that another robot is moving may show in neither. */
    outcome = read_places(device, &elements, ELEMENT_SHELF, inventory->shelves);
    if (outcome != OUTCOME_DONE)
        return outcome;
    return read_places(device, &elements, ELEMENT_DRIVE, inventory->drives);
}

static Outcome move(Device *device, int32_t robot, int32_t shelf, bool is_load)
{
    Command command = {.name = "MOVE MEDIUM", .bytes = {MOVE_MEDIUM}, .timeout_s = TIMEOUT_S};
    Elements elements = {0};
    Outcome outcome = find_elements(device, &elements);

    if (outcome != OUTCOME_DONE)
        return outcome;

    /* Most libraries with several robots show one, and choose for themselves. */
    scsi_put(command.bytes + 2, 2,
             elements.robots.first + (robot < elements.robots.count ? robot : 0));
    scsi_put(command.bytes + (is_load ? 4 : 6), 2, elements.shelves.first + shelf);
    scsi_put(command.bytes + (is_load ? 6 : 4), 2, elements.drives.first + device->spec.drive);
    return scsi_insist(device, UNIT_CHANGER, &command);
}

Outcome scsi_move_to_drive(Device *device, int32_t robot, int32_t shelf, const char *barcode)
{
    return move(device, robot, shelf, true);
}

Outcome scsi_move_to_shelf(Device *device, int32_t robot, int32_t shelf)
{
    return move(device, robot, shelf, false);
}
