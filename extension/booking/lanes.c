/* reel.script_needs: what the lane of a presentation takes, from the script that will play it. */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/hsearch.h"

#include "bgworker/query.h"
#include "extension/arguments.h"
#include "extension/clips/reading.h"
#include "extension/results.h"

PG_FUNCTION_INFO_V1(reel_script_needs);

typedef struct Loaded
{
    int64 id;
    Placement *placement;
} Loaded;

/* The most that any round of one phase of the cycle asks of one volume. */
typedef struct Need
{
    int32 key[2]; /* the volume and the phase */
    int64 round;  /* the last one that asked anything */
    int64 in_round_ns;
    int64 most_ns;
} Need;

static HTAB *local_table(const char *name, Size key_size, Size entry_size)
{
    HASHCTL control = {.keysize = key_size, .entrysize = entry_size, .hcxt = CurrentMemoryContext};

    return hash_create(name, 64, &control, HASH_ELEM | HASH_BLOBS | HASH_CONTEXT);
}

static Script script_from(FunctionCallInfo fcinfo)
{
    HTAB *loaded = local_table("placements", sizeof(int64), sizeof(Loaded));
    int counts[3];
    const int64 *ids = int64_elements(PG_GETARG_ARRAYTYPE_P(0), &counts[0]);
    const int32 *firsts = int32_elements(PG_GETARG_ARRAYTYPE_P(1), &counts[1]);
    const int32 *ends = int32_elements(PG_GETARG_ARRAYTYPE_P(2), &counts[2]);
    Script script = {.parts = palloc(counts[0] * sizeof(Part))};

    if (counts[0] == 0 || counts[1] != counts[0] || counts[2] != counts[0])
        ereport(ERROR, errcode(ERRCODE_ARRAY_SUBSCRIPT_ERROR),
                errmsg("a script needs parts, each with a placement and two keyframes"));
    for (int i = 0; i < counts[0]; i++)
    {
        bool known;
        Loaded *entry = hash_search(loaded, &ids[i], HASH_ENTER, &known);
        Part part;

        CHECK_FOR_INTERRUPTS();
        if (!known)
            entry->placement = placement_load(ids[i]);
        if (!placement_has_cut(entry->placement, firsts[i], ends[i]))
            ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                    errmsg("part %d does not lie between two keyframes of its rendition", i + 1));
        part = placement_part(entry->placement, firsts[i], ends[i]);
        part.source = entry->placement;
        script_append(&script, part, script.length_us);
    }
    return script;
}

/* Any cycle would be safe. That of the rotation, if all the parts share one, books the least. */
static int32 cycle_of(const Script *script)
{
    const Geometry *first = &script->parts[0].map->geometry;
    int32 cycle = cluster_count(first) * first->stride;

    for (int32 i = 1; i < script->part_count; i++)
        if (cluster_count(&script->parts[i].map->geometry) != cycle)
            return 1;
    return cycle;
}

static void add_step(HTAB *needs, Step step, int32 cycle)
{
    const Placement *placement = step.part->source;

    for (int32 i = 0; i < placement->map.geometry.cluster_size; i++)
    {
        Piece piece = piece_of(placement, step.unit, i);
        const VolumeSpec *volume = &placement->volumes[piece.strip];
        int32 key[2] = {volume->id, (int32)(step.round % cycle)};
        DiskModel model = booking_model(&volume->discipline, &volume->model, false);
        bool known;
        Need *need = hash_search(needs, key, HASH_ENTER, &known);

        if (!known)
            need->most_ns = 0;
        if (!known || need->round != step.round)
            need->in_round_ns = 0;
        need->round = step.round;
        need->in_round_ns += disk_read_ns(&model, piece.size);
        need->most_ns = Max(need->most_ns, need->in_round_ns);
    }
}

Datum reel_script_needs(PG_FUNCTION_ARGS)
{
    ReturnSetInfo *result = (ReturnSetInfo *)fcinfo->resultinfo;
    Datum values[7];
    bool nulls[lengthof(values)] = {false};
    HASH_SEQ_STATUS scan;
    Script script;
    HTAB *needs;
    Need *need;
    int32 cycle;

    InitMaterializedSRF(fcinfo, 0);
    SPI_connect();
    script = script_from(fcinfo);
    cycle = cycle_of(&script);
    needs = local_table("needs", sizeof(need->key), sizeof(Need));
    for (int64 step = 0; step < script.step_count; step++)
    {
        CHECK_FOR_INTERRUPTS();
        add_step(needs, script_step(&script, step), cycle);
    }

    values[0] = Int32GetDatum(cycle);
    values[1] = interval_datum(script.length_us);
    values[2] = Int64GetDatum(script_peak_memory(&script, PG_GETARG_BOOL(3) ? 1 : 0));
    values[3] = Int64GetDatum(script_peak_rate(&script));
    hash_seq_init(&scan, needs);
    while ((need = hash_seq_search(&scan)) != NULL)
    {
        values[4] = Int32GetDatum(need->key[0]);
        values[5] = Int32GetDatum(need->key[1]);
        values[6] = Int64GetDatum(need->most_ns);
        tuplestore_putvalues(result->setResult, result->setDesc, values, nulls);
    }
    SPI_finish();
    PG_RETURN_VOID();
}
