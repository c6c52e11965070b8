/*
 * The label and the files of a medium. An input is a run of records: a kind, a length and the start
 * of a block. The rest of a block is zeroes and a true checksum, which no mutation would hit upon.
 */
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "storage/jukebox/tape.h"
#include "storage/media/index_format.h"
#include "tests/fuzz/fuzz.h"

#define CHECKED_BYTES (TAPE_BLOCK_BYTES - sizeof(uint64_t))
#define MOST_RECORDS 16
#define ADDED_RECORDS 8

typedef enum Kind
{
    KIND_BLOCK,
    KIND_MARK,
    KIND_BAD_CHECKSUM,
    KIND_UNREADABLE,
    KIND_COUNT
} Kind;

typedef struct Record
{
    Kind kind;
    size_t size;
    uint8_t bytes[UINT8_MAX];
} Record;

static Record records[MOST_RECORDS + ADDED_RECORDS];
static int record_count;
static int position;

static Outcome locate(Device *device, int32_t file, int64_t block)
{
    for (position = 0; file > 0 || block > 0; position++)
    {
        if (position == record_count)
            return OUTCOME_END_OF_DATA;
        if (file > 0)
            file -= records[position].kind == KIND_MARK;
        else if (records[position].kind == KIND_MARK)
            return OUTCOME_FILE_MARK;
        else
            block--;
    }
    return OUTCOME_DONE;
}

static Outcome read_block(Device *device, uint8_t *block)
{
    if (position == record_count)
        return OUTCOME_END_OF_DATA;

    const Record *record = &records[position++];

    if (record->kind == KIND_MARK || record->kind == KIND_UNREADABLE)
        return record->kind == KIND_MARK ? OUTCOME_FILE_MARK : OUTCOME_MEDIUM_DAMAGED;
    memset(block, 0, TAPE_BLOCK_BYTES);
    memcpy(block, record->bytes, record->size);
    store_little(block + CHECKED_BYTES, sizeof(uint64_t),
                 XXH3_64bits(block, CHECKED_BYTES) + (record->kind == KIND_BAD_CHECKSUM));
    return OUTCOME_DONE;
}

/* Whatever is on the medium, none of it may be overwritten. */
static Record *append(Kind kind)
{
    ensure(position == record_count && record_count < MOST_RECORDS + ADDED_RECORDS);
    records[record_count++] = (Record){.kind = kind};
    return &records[position++];
}

static Outcome write_block(Device *device, const uint8_t *block)
{
    Record *record = append(KIND_BLOCK);

    record->size = sizeof(record->bytes);
    memcpy(record->bytes, block, record->size);
    return OUTCOME_DONE;
}

static Outcome write_mark(Device *device)
{
    (void)append(KIND_MARK);
    return OUTCOME_DONE;
}

static const Driver driver = {
    .locate = locate, .read = read_block, .write = write_block, .write_mark = write_mark};
static Device device = {.spec.driver = &driver};
static Tape tape = {.device = &device};

static bool fill(void *context, uint8_t *bytes, int64_t size)
{
    memset(bytes, 'x', size);
    return true;
}

static bool count_bytes(void *count, uint8_t *bytes, int64_t size)
{
    *(int64_t *)count += size;
    return true;
}

static Outcome add_file(void)
{
    uint8_t text[] = "text";
    TapeFile file = {.size = 9, .name = {text, 4}, .metadata = {text, 2}, .attachment = {text, 3}};

    return tape_append(&tape, "BARCODE", 0, &file, fill, NULL);
}

static bool examine(int32_t number)
{
    TapeFile file;
    bool is_whole = tape_examine(&tape, number, &file) == OUTCOME_DONE;
    int64_t size = 0;

    if (is_whole)
    {
        free(exact_copy((Input){file.name.start, file.name.size}, file.name.size));
        free(
            exact_copy((Input){file.attachment.start, file.attachment.size}, file.attachment.size));
        ensure(file.end_byte > file.start_byte + file.size);
    }
    free(file.storage);
    if (is_whole && tape_read(&tape, number, 0, file.size, count_bytes, &size) == OUTCOME_DONE)
        ensure(size == file.size);
    return is_whole;
}

static void load(Input input)
{
    for (record_count = 0; input.size > 0 && record_count < MOST_RECORDS; record_count++)
    {
        Record *record = &records[record_count];
        Input start;

        record->kind = take_number(&input, 1) % KIND_COUNT;
        start = take_bytes(&input, take_number(&input, 1));
        record->size = start.size;
        memcpy(record->bytes, start.bytes, start.size);
    }
    tape.has_block = false;
    memset(tape.identity, 0, sizeof(tape.identity));
}

bool try_input(Input input)
{
    int whole_files = 0;

    load(input);
    if (tape_read_label(&tape) == OUTCOME_DONE)
        for (int32_t number = 0; number < 3; number++)
            whole_files += examine(number);
    return add_file() == OUTCOME_DONE && whole_files > 1;
}

void make_seeds(void)
{
    uint8_t seed[MOST_RECORDS * sizeof(Record)];
    uint8_t *end = seed;

    ensure(add_file() == OUTCOME_DONE && add_file() == OUTCOME_DONE);
    for (const Record *record = records; record < records + record_count; record++)
    {
        *end++ = record->kind;
        *end++ = record->size;
        end = mempcpy(end, record->bytes, record->size);
    }
    add_seed(seed, end - seed);
}
