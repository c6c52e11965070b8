#include "postgres.h"

#include "bgworker/jukebox/chores.h"
#include "bgworker/jukebox/outbox.h"
#include "bgworker/jukebox/recalls.h"

typedef struct KnownRecall
{
    int64 id;
    int64 version;
    int64 promised_us; /* as the scheduler has confirmed it, or NEVER */
    bool is_listed;
} KnownRecall;

HTAB *recalls_create(MemoryContext memory)
{
    HASHCTL control = {.keysize = sizeof(int64), .entrysize = sizeof(KnownRecall), .hcxt = memory};

    return hash_create("pg_reel recalls", 64, &control, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
}

static int64 time_at(SPITupleTable *rows, uint64 row, int column, int64 if_null)
{
    return row_is_null(rows, row, column) ? if_null
                                          : Min(Max(row_int64(rows, row, column), 0), NEVER - 1);
}

static int64 end_of_block(int64 offset, int64 file_size)
{
    return Min((offset + TAPE_PAYLOAD_BYTES - 1) / TAPE_PAYLOAD_BYTES * TAPE_PAYLOAD_BYTES,
               file_size);
}

/* A drive reads whole blocks, so each goes with the first chunk that needs it. */
static void fetch_units(const Jukebox *jukebox, StagingRequest *request)
{
    SPITupleTable *rows =
        query("SELECT r.*, m.shelf, max(r.offset + r.size) OVER (PARTITION BY r.staging) "
              "FROM reel.reads_of($1, $2::int) AS r JOIN reel.media AS m ON m.id = r.medium "
              "ORDER BY r.staging, r.offset",
              int8_parameter(request->id), int8_parameter(jukebox->id));
    StagingUnit *units = palloc(rows->numvals * sizeof(StagingUnit));

    request->units = units;
    for (uint64 row = 0; row < rows->numvals; row++)
    {
        int64 staging = row_int64(rows, row, 1);
        int64 offset = row_int64(rows, row, 5);
        int64 end = end_of_block(offset + row_int64(rows, row, 6), row_int64(rows, row, 9));
        int64 first = end_of_block(offset, end);

        if (first == end && row > 0 && row_int64(rows, row - 1, 1) == staging)
            continue;
        if (first < end)
            offset = first;
        units[request->unit_count++] =
            (StagingUnit){.kind = TASK_READ,
                          .medium = row_int32(rows, row, 2),
                          .shelf = row_int32(rows, row, 8),
                          .transfer = {.data = staging,
                                       .tag = row_int32(rows, row, 3),
                                       .start_byte = row_int64(rows, row, 4),
                                       .offset = offset,
                                       .size = end - offset},
                          .due_us = row_int64(rows, row, 7)};
    }
}

/* Nothing is promised on hardware that has not just been seen to work. */
static bool can_promise(const Jukebox *jukebox)
{
    bool has_drive = false;

    for (int32 i = 0; i < jukebox->model.drive_count; i++)
    {
        const Station *station = &jukebox->stations[i];

        if (station->state < STATION_IDLE && !station->is_benched)
            return false;
        has_drive |= station->state >= STATION_IDLE;
    }
    return has_drive && jukebox->is_reachable;
}

static void follow_recall(Jukebox *jukebox, SPITupleTable *rows, uint64 row)
{
    StagingRequest request = {.id = row_int64(rows, row, 1),
                              .earliest_us = time_at(rows, row, 3, 0),
                              .latest_us = time_at(rows, row, 4, NEVER),
                              .confirm_by_us = time_at(rows, row, 5, NEVER)};
    KnownRecall *known = hash_search(jukebox->recalls, &request.id, HASH_FIND, NULL);
    int64 version = row_int64(rows, row, 6);
    int64 promised_us = time_at(rows, row, 2, known != NULL ? known->promised_us : NEVER);

    if (known != NULL)
        known->is_listed = true;
    if (known != NULL
            ? known->version == version
            : !(promised_us != NEVER ? jukebox_was_checked(jukebox) : can_promise(jukebox)))
        return;

    /* The start that its user was given may leave more time than this jukebox asked for. */
    request.is_promised = promised_us != NEVER;
    if (request.is_promised && request.earliest_us != request.latest_us)
        request.earliest_us = request.latest_us = promised_us;
    fetch_units(jukebox, &request);
    scheduler_submit(jukebox->scheduler, &request);
    known = hash_search(jukebox->recalls, &request.id, HASH_ENTER, NULL);
    *known = (KnownRecall){request.id, version, promised_us, .is_listed = true};
    jukebox->has_new_schedule = true;
}

void recalls_follow(Jukebox *jukebox)
{
    SPITupleTable *rows =
        query("SELECT * FROM reel.recalls_for($1::int)", int8_parameter(jukebox->id));
    HASH_SEQ_STATUS walk;
    KnownRecall *known;

    for (uint64 row = 0; row < rows->numvals; row++)
        follow_recall(jukebox, rows, row);

    hash_seq_init(&walk, jukebox->recalls);
    while ((known = hash_seq_search(&walk)) != NULL)
        if (known->is_listed)
            known->is_listed = false;
        else
        {
            scheduler_cancel(jukebox->scheduler, known->id);
            (void)hash_search(jukebox->recalls, &known->id, HASH_REMOVE, NULL);
            jukebox->has_new_schedule = true;
        }
}

static void refuse(const Verdict *verdict)
{
    const char *reason = "the jukebox can no longer stage it in time";
    Parameter earliest = instant_parameter(verdict->start_us);

    earliest.is_null = verdict->kind != VERDICT_REJECTED || verdict->start_us == NEVER;
    if (verdict->unreachable_medium != NO_MEDIUM)
        reason = "no working drive can read its medium";
    else if (verdict->kind == VERDICT_REJECTED)
        reason = "the jukebox cannot stage it in time";
    outbox_post(verdict->request, "SELECT reel.refuse_recall($1, $2, $3)",
                int8_parameter(verdict->request), text_parameter(reason), earliest);
}

void recalls_take_verdicts(Jukebox *jukebox)
{
    Verdict verdict;

    while (scheduler_next_verdict(jukebox->scheduler, jukebox_clock_us(), &verdict))
    {
        KnownRecall *known = hash_search(jukebox->recalls, &verdict.request, HASH_FIND, NULL);

        jukebox->has_new_schedule = true;
        if (verdict.kind == VERDICT_FAILED && verdict.request == jukebox->chore.request)
            chore_drop(jukebox, NULL);
        if (known == NULL || verdict.kind == VERDICT_STAGED)
            continue;
        if (verdict.kind != VERDICT_CONFIRMED)
        {
            refuse(&verdict);
            continue;
        }
        known->promised_us = verdict.start_us;
        outbox_post(known->id, "SELECT reel.confirm_recall($1, $2::int, $3)",
                    int8_parameter(known->id), int8_parameter(jukebox->id),
                    int8_parameter(verdict.start_us));
    }
}
