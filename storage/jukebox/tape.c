#define _GNU_SOURCE 1
#define XXH_STATIC_LINKING_ONLY

#include <endian.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/random.h>
#include <xxhash.h>

#include "storage/jukebox/tape.h"

#define MAGIC "REELTAPE"
#define VERSION 1

#define LARGEST_SIZE (INT64_C(1) << 56)
#define LARGEST_DESCRIPTION_BYTES (INT64_C(1000) * 1000 * 1000)

/* A block is this, a payload, and a checksum of the two. Numbers are little-endian. */
typedef struct Header
{
    char magic[8];
    uint32_t version;
    uint32_t file;
    uint64_t block;
    uint64_t start_byte;
    uint64_t data_size;
    uint64_t description_size;
    uint8_t identity[TAPE_IDENTITY_BYTES];
} Header;

/* A description is this, then the name, the metadata and the attachment. */
typedef struct Preface
{
    uint64_t checksum;
    uint32_t name_size;
    uint32_t metadata_size;
} Preface;

#define CHECKED_BYTES (sizeof(Header) + TAPE_PAYLOAD_BYTES)

_Static_assert(CHECKED_BYTES + sizeof(uint64_t) == TAPE_BLOCK_BYTES, "a block has no gap");

/* A place in the payloads of a file, which run on from block to block. */
typedef struct Cursor
{
    Tape *tape;
    Header header; /* of the block in hand, in the host's order */
    int64_t used;  /* of its payload */
} Cursor;

bool tape_has_identity(const uint8_t *identity)
{
    return memcmp(identity, (uint8_t[TAPE_IDENTITY_BYTES]){0}, TAPE_IDENTITY_BYTES) != 0;
}

/* It serves both ways. */
static Header swap_header(Header header)
{
    header.version = htole32(header.version);
    header.file = htole32(header.file);
    header.block = htole64(header.block);
    header.start_byte = htole64(header.start_byte);
    header.data_size = htole64(header.data_size);
    header.description_size = htole64(header.description_size);
    return header;
}

static uint64_t block_checksum(const Tape *tape)
{
    return htole64(XXH3_64bits(tape->block, CHECKED_BYTES));
}

static int64_t end_byte_of(const Header *header)
{
    return header->start_byte +
           howmany(header->data_size + header->description_size, TAPE_PAYLOAD_BYTES) *
               TAPE_BLOCK_BYTES;
}

static Outcome refuse_block(Cursor *cursor, Outcome outcome, const char *why)
{
    return device_fail(cursor->tape->device, outcome, "block %lld of file %lld %s",
                       (long long)cursor->header.block, (long long)cursor->header.file, why);
}

/* The cursor's header says which block it should be, and is then that block's. */
static Outcome check_block(Cursor *cursor)
{
    Tape *tape = cursor->tape;
    uint64_t checksum = block_checksum(tape);
    bool is_label = cursor->header.file == 0;
    Header header;

    memcpy(&header, tape->block, sizeof(header));
    header = swap_header(header);
    if (memcmp(header.magic, MAGIC, sizeof(header.magic)) != 0)
        return refuse_block(cursor, is_label ? OUTCOME_MEDIUM_FOREIGN : OUTCOME_MEDIUM_DAMAGED,
                            "was not written by pg_reel");
    if (header.version != VERSION)
        return refuse_block(cursor, is_label ? OUTCOME_MEDIUM_FOREIGN : OUTCOME_MEDIUM_DAMAGED,
                            "has an unknown format version");
    if (memcmp(&checksum, tape->block + CHECKED_BYTES, sizeof(checksum)) != 0)
        return refuse_block(cursor, OUTCOME_MEDIUM_DAMAGED, "fails its checksum");
    if (tape_has_identity(tape->identity) &&
        memcmp(header.identity, tape->identity, TAPE_IDENTITY_BYTES) != 0)
        return refuse_block(cursor, OUTCOME_MEDIUM_FOREIGN, "belongs to another medium");
    if (header.file != cursor->header.file || header.block != cursor->header.block)
        return refuse_block(cursor, OUTCOME_MEDIUM_DAMAGED, "is not where it should be");
    if (header.start_byte > LARGEST_SIZE || header.data_size > LARGEST_SIZE ||
        header.description_size < sizeof(Preface) ||
        header.description_size > LARGEST_DESCRIPTION_BYTES)
        return refuse_block(cursor, OUTCOME_MEDIUM_DAMAGED, "gives impossible sizes");
    cursor->header = header;
    return OUTCOME_DONE;
}

static Outcome read_block(Cursor *cursor)
{
    Device *device = cursor->tape->device;
    Outcome outcome = device->spec.driver->read(device, cursor->tape->block);

    if (outcome == OUTCOME_DONE)
        outcome = check_block(cursor);
    cursor->tape->has_block = outcome == OUTCOME_DONE;
    return outcome;
}

static Outcome open_cursor(Cursor *cursor, Tape *tape, int32_t file, int64_t offset)
{
    Outcome outcome;

    *cursor = (Cursor){.tape = tape,
                       .header = {.file = file, .block = offset / TAPE_PAYLOAD_BYTES},
                       .used = offset % TAPE_PAYLOAD_BYTES};
    if (tape->has_block && check_block(cursor) == OUTCOME_DONE)
        return OUTCOME_DONE;
    tape->has_block = false;
    outcome = tape->device->spec.driver->locate(tape->device, file, cursor->header.block);
    return outcome == OUTCOME_DONE ? read_block(cursor) : outcome;
}

/* For a block that has to be there. */
static Outcome require_block(Cursor *cursor, Outcome outcome)
{
    if (outcome == OUTCOME_FILE_MARK || outcome == OUTCOME_END_OF_DATA)
        return refuse_block(cursor, OUTCOME_MEDIUM_DAMAGED, "is missing");
    return outcome;
}

static Outcome write_block(Cursor *cursor)
{
    Tape *tape = cursor->tape;
    Header header = swap_header(cursor->header);
    uint64_t checksum;

    memcpy(tape->block, &header, sizeof(header));
    memset(tape->block + sizeof(header) + cursor->used, 0, TAPE_PAYLOAD_BYTES - cursor->used);
    checksum = block_checksum(tape);
    memcpy(tape->block + CHECKED_BYTES, &checksum, sizeof(checksum));
    cursor->header.block++;
    return tape->device->spec.driver->write(tape->device, tape->block);
}

static Outcome read_next_block(Cursor *cursor)
{
    cursor->header.block++;
    return require_block(cursor, read_block(cursor));
}

/* Offers the next bytes of payload to a flow. `turn` leaves a block that has been used up. */
static Outcome pass(Cursor *cursor, Outcome (*turn)(Cursor *), int64_t size, TapeFlow flow,
                    void *context)
{
    while (size > 0)
    {
        int64_t step;

        if (cursor->used == TAPE_PAYLOAD_BYTES)
        {
            Outcome outcome = turn(cursor);

            if (outcome != OUTCOME_DONE)
                return outcome;
            cursor->used = 0;
        }
        step = MIN(size, TAPE_PAYLOAD_BYTES - cursor->used);
        if (!flow(context, cursor->tape->block + sizeof(Header) + cursor->used, step))
            return OUTCOME_STOPPED;
        cursor->used += step;
        size -= step;
    }
    return OUTCOME_DONE;
}

static bool copy_out(void *target, uint8_t *bytes, int64_t size)
{
    *(uint8_t **)target = mempcpy(*(uint8_t **)target, bytes, size);
    return true;
}

static bool copy_in(void *source, uint8_t *bytes, int64_t size)
{
    memcpy(bytes, *(uint8_t **)source, size);
    *(uint8_t **)source += size;
    return true;
}

/* A flow that takes the checksum of what goes through another, if there is another. */
typedef struct Summing
{
    XXH3_state_t state;
    TapeFlow flow;
    void *context;
} Summing;

static bool sum(void *context, uint8_t *bytes, int64_t size)
{
    Summing *summing = context;

    return (summing->flow == NULL || summing->flow(summing->context, bytes, size)) &&
           XXH3_64bits_update(&summing->state, bytes, size) == XXH_OK;
}

static Outcome pass_data(Cursor *cursor, Outcome (*turn)(Cursor *), TapeFile *file, TapeFlow flow,
                         void *context)
{
    Summing summing = {.flow = flow, .context = context};
    Outcome outcome;

    (void)XXH3_64bits_reset(&summing.state);
    outcome = pass(cursor, turn, file->size, sum, &summing);
    file->checksum = XXH3_64bits_digest(&summing.state);
    return outcome;
}

Outcome tape_mount(Tape *tape)
{
    tape->has_block = false;
    return tape->device->spec.driver->mount(tape->device);
}

Outcome tape_read_label(Tape *tape)
{
    Cursor cursor;
    Outcome outcome = open_cursor(&cursor, tape, 0, 0);

    if (outcome == OUTCOME_DONE)
        memcpy(tape->identity, cursor.header.identity, TAPE_IDENTITY_BYTES);
    if (outcome == OUTCOME_FILE_MARK ||
        (outcome == OUTCOME_END_OF_DATA && tape_has_identity(tape->identity)))
        return device_fail(tape->device, OUTCOME_MEDIUM_FOREIGN, "the medium has no label");
    return outcome;
}

Outcome tape_read(Tape *tape, int32_t file, int64_t offset, int64_t size, TapeFlow flow,
                  void *context)
{
    Cursor cursor;
    Outcome outcome = require_block(&cursor, open_cursor(&cursor, tape, file, offset));

    if (outcome != OUTCOME_DONE)
        return outcome;
    if (offset + size > (int64_t)cursor.header.data_size)
        return refuse_block(&cursor, OUTCOME_MEDIUM_DAMAGED, "is of a shorter file than expected");
    return pass(&cursor, read_next_block, size, flow, context);
}

static Outcome read_description(Cursor *cursor, TapeFile *file)
{
    int64_t rest = cursor->header.description_size - sizeof(Preface);
    uint8_t *target = file->storage = malloc(cursor->header.description_size);
    Outcome outcome;
    Preface preface;

    if (target == NULL)
        return device_fail(cursor->tape->device, OUTCOME_DRIVE_FAILED, "out of memory");
    outcome = pass(cursor, read_next_block, sizeof(Preface) + rest, copy_out, &target);
    if (outcome != OUTCOME_DONE)
        return outcome;

    memcpy(&preface, file->storage, sizeof(preface));
    file->name.size = le32toh(preface.name_size);
    file->metadata.size = le32toh(preface.metadata_size);
    file->attachment.size = rest - file->name.size - file->metadata.size;
    if (le64toh(preface.checksum) != file->checksum || file->attachment.size < 0)
        return refuse_block(cursor, OUTCOME_MEDIUM_DAMAGED, "describes other data");
    file->name.start = file->storage + sizeof(preface);
    file->metadata.start = file->name.start + file->name.size;
    file->attachment.start = file->metadata.start + file->metadata.size;
    return OUTCOME_DONE;
}

static Outcome open_file(Cursor *cursor, Tape *tape, int32_t number, TapeFile *file)
{
    Outcome outcome = open_cursor(cursor, tape, number, 0);

    *file = (TapeFile){.number = number,
                       .start_byte = cursor->header.start_byte,
                       .end_byte = end_byte_of(&cursor->header),
                       .size = cursor->header.data_size};
    return outcome == OUTCOME_END_OF_DATA ? outcome : require_block(cursor, outcome);
}

Outcome tape_peek(Tape *tape, int32_t number, TapeFile *file)
{
    Cursor cursor;

    return open_file(&cursor, tape, number, file);
}

Outcome tape_examine(Tape *tape, int32_t number, TapeFile *file)
{
    Cursor cursor;
    Outcome outcome;

    if ((outcome = open_file(&cursor, tape, number, file)) != OUTCOME_DONE ||
        (outcome = pass_data(&cursor, read_next_block, file, NULL, NULL)) != OUTCOME_DONE)
        return outcome;
    return read_description(&cursor, file);
}

static Outcome write_description(Cursor *cursor, const TapeFile *file)
{
    Preface preface = {htole64(file->checksum), htole32(file->name.size),
                       htole32(file->metadata.size)};
    Bytes parts[] = {
        {(uint8_t *)&preface, sizeof(preface)}, file->name, file->metadata, file->attachment};
    Outcome outcome = OUTCOME_DONE;

    for (size_t i = 0; i < sizeof(parts) / sizeof(parts[0]) && outcome == OUTCOME_DONE; i++)
        outcome = pass(cursor, write_block, parts[i].size, copy_in, &parts[i].start);
    return outcome;
}

/* One that is cut short is left without a mark, for the next to close. */
static Outcome write_file(Tape *tape, TapeFile *file, TapeFlow flow, void *context)
{
    Cursor cursor = {.tape = tape,
                     .header = {.version = VERSION,
                                .file = file->number,
                                .start_byte = file->start_byte,
                                .data_size = file->size,
                                .description_size = sizeof(Preface) + file->name.size +
                                                    file->metadata.size + file->attachment.size}};
    Outcome outcome;

    memcpy(cursor.header.magic, MAGIC, sizeof(cursor.header.magic));
    memcpy(cursor.header.identity, tape->identity, TAPE_IDENTITY_BYTES);
    file->end_byte = end_byte_of(&cursor.header);

    if ((outcome = pass_data(&cursor, write_block, file, flow, context)) != OUTCOME_DONE ||
        (outcome = write_description(&cursor, file)) != OUTCOME_DONE ||
        (outcome = write_block(&cursor)) != OUTCOME_DONE)
        return outcome;
    return tape->device->spec.driver->write_mark(tape->device);
}

static Outcome label_if_blank(Tape *tape, const char *barcode)
{
    TapeFile label = {.name = {(uint8_t *)barcode, strlen(barcode)}};
    Outcome outcome = tape_read_label(tape);

    if (outcome != OUTCOME_END_OF_DATA)
        return outcome;
    if (getrandom(tape->identity, TAPE_IDENTITY_BYTES, 0) != TAPE_IDENTITY_BYTES)
        return device_fail(tape->device, OUTCOME_DRIVE_FAILED, "could not draw an identity: %m");

    /* Whether the label got there is for the next reading to find. */
    if ((outcome = write_file(tape, &label, NULL, NULL)) != OUTCOME_DONE)
        memset(tape->identity, 0, TAPE_IDENTITY_BYTES);
    return outcome;
}

/* Goes to the beginning of a file, after giving the one before it any mark that it lacks. */
static Outcome begin_file(Tape *tape, int32_t file)
{
    Device *device = tape->device;
    const Driver *driver = device->spec.driver;
    Outcome outcome = driver->locate(device, file, 0);

    tape->has_block = false;
    if (outcome != OUTCOME_END_OF_DATA)
        return outcome;
    if (driver->read(device, tape->block) != OUTCOME_END_OF_DATA)
        return device_fail(device, OUTCOME_DRIVE_FAILED, "the drive is unsure where the data ends");
    return driver->write_mark(device);
}

/* Passes every file that is there, whether it is whole, cut short, or not pg_reel's at all. */
static Outcome find_end(Tape *tape, int32_t last_known, TapeFile *file)
{
    Cursor cursor;
    Outcome outcome = open_cursor(&cursor, tape, last_known, 0);

    if (outcome == OUTCOME_END_OF_DATA)
        return require_block(&cursor, outcome);
    file->number = last_known;
    file->start_byte = 0;
    while (outcome == OUTCOME_DONE || outcome == OUTCOME_FILE_MARK ||
           outcome == OUTCOME_MEDIUM_FOREIGN || outcome == OUTCOME_MEDIUM_DAMAGED)
    {
        if (outcome == OUTCOME_DONE)
            file->start_byte = end_byte_of(&cursor.header);
        if ((outcome = begin_file(tape, ++file->number)) != OUTCOME_DONE)
            return outcome;
        cursor.header = (Header){.file = file->number};
        outcome = read_block(&cursor);
    }
    return outcome == OUTCOME_END_OF_DATA ? OUTCOME_DONE : outcome;
}

static bool same_bytes(Bytes a, Bytes b)
{
    return a.size == b.size &&
           (a.size == 0 || (a.start != NULL && memcmp(a.start, b.start, a.size) == 0));
}

static Outcome verify(Tape *tape, const TapeFile *written)
{
    TapeFile read;
    Outcome outcome = tape_examine(tape, written->number, &read);

    if (outcome == OUTCOME_END_OF_DATA ||
        (outcome == OUTCOME_DONE &&
         !(read.size == written->size && read.checksum == written->checksum &&
           same_bytes(read.name, written->name) && same_bytes(read.metadata, written->metadata) &&
           same_bytes(read.attachment, written->attachment))))
        outcome = device_fail(tape->device, OUTCOME_MEDIUM_DAMAGED,
                              "file %d does not read back as it was written", written->number);
    free(read.storage);
    return outcome;
}

Outcome tape_append(Tape *tape, const char *barcode, int32_t last_known, TapeFile *file,
                    TapeFlow flow, void *context)
{
    Outcome outcome;

    if ((outcome = label_if_blank(tape, barcode)) != OUTCOME_DONE ||
        (outcome = find_end(tape, last_known, file)) != OUTCOME_DONE ||
        (outcome = write_file(tape, file, flow, context)) != OUTCOME_DONE)
        return outcome;
    return verify(tape, file);
}
