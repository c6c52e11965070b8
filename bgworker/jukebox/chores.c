#include "postgres.h"

#include "bgworker/jukebox/chores.h"
#include "bgworker/jukebox/inventory.h"
#include "bgworker/jukebox/outbox.h"

#define REST_US 1000000

static Bytes copy_bytes(uint8 **target, const bytea *value)
{
    Bytes bytes = {*target, VARSIZE_ANY_EXHDR(value)};

    memcpy(bytes.start, VARDATA_ANY(value), bytes.size);
    *target += bytes.size;
    return bytes;
}

/* A thread will own the description, so it is not in a memory context. */
static bool take_archiving(Jukebox *jukebox)
{
    SPITupleTable *rows =
        query("SELECT a.copy, a.medium, m.shelf, m.bytes_used, a.size, convert_to(a.name, 'UTF8'), "
              "convert_to(a.metadata, 'UTF8'), a.attachment "
              "FROM reel.next_archiving($1::int) AS a JOIN reel.media AS m ON m.id = a.medium",
              int8_parameter(jukebox->id));
    TapeFile *file = &jukebox->chore.file;
    bytea *parts[3];
    Size size = 0;
    uint8 *target;

    if (rows->numvals == 0)
        return false;
    for (int i = 0; i < lengthof(parts); i++)
    {
        parts[i] = DatumGetByteaPP(row_datum(rows, 0, 6 + i));
        size += VARSIZE_ANY(parts[i]);
    }
    if ((target = malloc(size)) == NULL)
        ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"));

    jukebox->chore = (Chore){.file = {.storage = target,
                                      .start_byte = row_int64(rows, 0, 4),
                                      .size = row_int64(rows, 0, 5)},
                             .copy = row_int64(rows, 0, 1),
                             .medium = row_int32(rows, 0, 2),
                             .shelf = row_int32(rows, 0, 3)};
    file->name = copy_bytes(&target, parts[0]);
    file->metadata = copy_bytes(&target, parts[1]);
    file->attachment = copy_bytes(&target, parts[2]);
    return true;
}

static bool take_scan(Jukebox *jukebox)
{
    SPITupleTable *rows =
        query("SELECT s.medium, m.shelf, s.whole FROM reel.media_to_scan($1::int) "
              "AS s JOIN reel.media AS m ON m.id = s.medium ORDER BY m.shelf",
              int8_parameter(jukebox->id));

    for (uint64 row = 0; row < rows->numvals; row++)
        if (!list_member_int(jukebox->shunned_media, row_int32(rows, row, 1)))
        {
            jukebox->chore = (Chore){.medium = row_int32(rows, row, 1),
                                     .shelf = row_int32(rows, row, 2),
                                     .is_whole = row_bool(rows, row, 3)};
            return true;
        }
    return false;
}

/* A write is read back, and the scheduler may choose any drive that writes. */
static int64 checking_us(const Jukebox *jukebox, const Transfer *written)
{
    int64 longest_us = 0;

    for (int32 drive = 0; drive < jukebox->model.drive_count; drive++)
        if (jukebox->model.drives[drive].writes)
            longest_us =
                Max(longest_us, model_transfer_us(&jukebox->model, drive, TASK_SCAN,
                                                  written->start_byte + written->size, written));
    return longest_us;
}

/* Each touches a block more than its data: a description, a label, or the next file's first. */
static void submit_chore(Jukebox *jukebox)
{
    Chore *chore = &jukebox->chore;
    StagingUnit unit = {.kind = chore->copy != 0 ? TASK_WRITE : TASK_SCAN,
                        .medium = chore->medium,
                        .shelf = chore->shelf,
                        .transfer = {.data = -++jukebox->chore_count,
                                     .start_byte = chore->file.start_byte,
                                     .size = chore->file.size + TAPE_BLOCK_BYTES}};

    if (unit.kind == TASK_WRITE)
        unit.transfer.extra_us = checking_us(jukebox, &unit.transfer);
    chore->request = unit.transfer.data;
    scheduler_submit(jukebox->scheduler, &(StagingRequest){.id = chore->request,
                                                           .earliest_us = NEVER,
                                                           .latest_us = NEVER,
                                                           .confirm_by_us = NEVER,
                                                           .units = &unit,
                                                           .unit_count = 1});
    jukebox->has_new_schedule = true;
}

void chores_follow(Jukebox *jukebox)
{
    if (jukebox->chore.medium == 0 && jukebox->is_reachable && jukebox_was_checked(jukebox) &&
        jukebox_clock_us() >= jukebox->chores_resume_us &&
        !(jukebox->prefers_scans && take_scan(jukebox)) && !take_archiving(jukebox))
        (void)take_scan(jukebox);
    if (jukebox->chore.medium != 0 && jukebox->chore.request == 0)
        submit_chore(jukebox);
}

static void end_chore(Jukebox *jukebox)
{
    free(jukebox->chore.file.storage);
    jukebox->chore = (Chore){0};
    jukebox->prefers_scans = false;
    jukebox->has_news = true;
}

static void fail_archiving(Jukebox *jukebox, const char *reason)
{
    outbox_post(subject_of(jukebox), "SELECT reel.fail_archiving($1, $2)",
                int8_parameter(jukebox->chore.copy), text_parameter(reason));
}

void chore_drop(Jukebox *jukebox, const char *reason)
{
    bool is_archiving = jukebox->chore.copy != 0;

    if (is_archiving && reason != NULL)
        fail_archiving(jukebox, reason);
    scheduler_cancel(jukebox->scheduler, jukebox->chore.request);
    end_chore(jukebox);

    /* One kind that cannot be done must not starve the other. */
    jukebox->prefers_scans = is_archiving;
    jukebox->chores_resume_us = jukebox_clock_us() + REST_US;
}

/* A medium that has failed one write is given no more, but what is on it can still be read. */
static void finish_archiving(Jukebox *jukebox, const Errand *errand)
{
    const TapeFile *file = &errand->file;
    int32 medium = jukebox->chore.medium;

    if (errand->outcome == OUTCOME_DONE)
    {
        report_medium(jukebox, medium, "ours", errand->identity, file->end_byte, false);
        outbox_post(subject_of(jukebox), "SELECT reel.finish_archiving($1, $2::int, $3, $4)",
                    int8_parameter(jukebox->chore.copy), int8_parameter(file->number),
                    int8_parameter(file->start_byte), int8_parameter((int64)file->checksum));
        return;
    }
    report_medium(jukebox, medium, errand->outcome == OUTCOME_MEDIUM_FOREIGN ? "foreign" : "full",
                  errand->identity, 0, false);
    fail_archiving(jukebox, errand->problem);
}

static void report_file(Jukebox *jukebox, const Errand *errand)
{
    const TapeFile *file = &errand->file;

    if (errand->outcome == OUTCOME_DONE)
        outbox_post(subject_of(jukebox),
                    "SELECT reel.catalog_copy($1::int, $2::int, $3, convert_from($4, 'UTF8'), "
                    "convert_from($5, 'UTF8'), $6, $7, $8)",
                    int8_parameter(jukebox->chore.medium), int8_parameter(file->number),
                    int8_parameter(file->start_byte),
                    bytea_parameter(file->name.start, file->name.size),
                    bytea_parameter(file->metadata.start, file->metadata.size),
                    bytea_parameter(file->attachment.start, file->attachment.size),
                    int8_parameter(file->size), int8_parameter((int64)file->checksum));
    else
        outbox_post(subject_of(jukebox),
                    "SELECT reel.announce('medium.file_skipped', $1, jsonb_build_object("
                    "'medium', $2, 'file_number', $3, 'reason', $4))",
                    int8_parameter(jukebox->chore.medium), text_parameter(errand->barcode),
                    int8_parameter(file->number), text_parameter(errand->problem));
}

/* False if the scan goes on to another file. */
static bool finish_scan(Jukebox *jukebox, const Errand *errand)
{
    Chore *chore = &jukebox->chore;
    const char *state = "ours";

    if (errand->file.number > 0)
        report_file(jukebox, errand);
    else if (errand->outcome != OUTCOME_DONE)
        state = errand->outcome == OUTCOME_END_OF_DATA ? "blank" : "foreign";

    if (errand->has_next_file)
    {
        chore->file = errand->next_file;
        chore->request = 0;
        jukebox->has_news = true;
        return false;
    }
    report_medium(jukebox, chore->medium, state, errand->identity, errand->file.end_byte, true);
    return true;
}

bool chore_finish(Jukebox *jukebox, const Errand *errand)
{
    if (errand->outcome >= OUTCOME_DRIVE_FAILED || errand->outcome == OUTCOME_MEDIUM_MISSING)
        return false;
    if (jukebox->chore.copy != 0)
        finish_archiving(jukebox, errand);
    else if (!finish_scan(jukebox, errand))
        return true;
    end_chore(jukebox);
    return true;
}
