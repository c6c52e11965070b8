#include "postgres.h"

#include "utils/array.h"
#include "utils/builtins.h"

#include "bgworker/jukebox/inventory.h"
#include "bgworker/jukebox/outbox.h"

#define SURVEY_EVERY_US 60000000

/* A medium in a drive that is out of use is as good as missing. */
static void report_inventory(Jukebox *jukebox, const Inventory *inventory)
{
    int32 most = inventory->shelf_count + inventory->drive_count;
    Datum *barcodes = palloc(most * sizeof(Datum));
    Datum *shelves = palloc(most * sizeof(Datum));
    int count = 0;
    ArrayType *barcode_array;
    ArrayType *shelf_array;

    for (int32 i = 0; i < most; i++)
    {
        int32 drive = i - inventory->shelf_count;
        const Place *place = drive < 0 ? &inventory->shelves[i] : &inventory->drives[drive];

        if (place->barcode[0] == '\0' || strncmp(place->barcode, "CLN", 3) == 0 ||
            drive >= jukebox->model.drive_count ||
            (drive >= 0 && jukebox->stations[drive].is_benched))
            continue;
        barcodes[count] = CStringGetTextDatum(place->barcode);
        shelves[count++] = Int32GetDatum(drive < 0 ? i : Max(place->home, 0));
    }

    /* No transaction is open, so array_datum could not look the types up. */
    barcode_array = construct_array(barcodes, count, TEXTOID, -1, false, TYPALIGN_INT);
    shelf_array = construct_array(shelves, count, INT4OID, sizeof(int32), true, TYPALIGN_INT);
    outbox_post(subject_of(jukebox), "SELECT reel.record_inventory($1::int, $2, $3)",
                int8_parameter(jukebox->id), {TEXTARRAYOID, PointerGetDatum(barcode_array), false},
                {INT4ARRAYOID, PointerGetDatum(shelf_array), false});
}

void report_survey(Jukebox *jukebox, const Errand *errand)
{
    jukebox->is_reachable = errand->has_inventory;
    jukebox->survey_us =
        jukebox_clock_us() + (jukebox->is_reachable ? SURVEY_EVERY_US : RECONNECT_US);
    outbox_post(subject_of(jukebox), "SELECT reel.record_jukebox($1::int, $2)",
                int8_parameter(jukebox->id),
                text_parameter(jukebox->is_reachable ? NULL : errand->problem));
    if (jukebox->is_reachable)
        report_inventory(jukebox, &errand->inventory);
}

void inventory_work(Jukebox *jukebox)
{
    const Errand *ended = operator_result(jukebox->surveyor);

    if (jukebox->is_surveying && ended != NULL)
    {
        bool is_asked_again = jukebox->survey_us == 0;

        report_survey(jukebox, ended);
        jukebox->is_surveying = false;
        if (is_asked_again)
            jukebox->survey_us = 0;
    }
    else if (!jukebox->is_surveying && jukebox->survey_us <= jukebox_clock_us())
    {
        operator_begin(jukebox->surveyor, &(Errand){.kind = ERRAND_SURVEY}, &jukebox->model);
        jukebox->is_surveying = true;
        jukebox->survey_us = NEVER;
    }
}

void report_medium(Jukebox *jukebox, int32 medium, const char *state, const uint8 *identity,
                   int64 used, bool is_scanned)
{
    bool has_identity = identity != NULL && tape_has_identity(identity);

    outbox_post(subject_of(jukebox),
                "SELECT reel.record_medium($1::int, $2, encode($3, 'hex')::uuid, NULL, "
                "nullif($4, 0), scanned => $5)",
                int8_parameter(medium), text_parameter(state),
                bytea_parameter(has_identity ? identity : NULL, TAPE_IDENTITY_BYTES),
                int8_parameter(used), bool_parameter(is_scanned));
}
