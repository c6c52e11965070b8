#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "bgworker/jukebox/figures.h"
#include "bgworker/jukebox/outbox.h"
#include "bgworker/jukebox/recalls.h"
#include "bgworker/jukebox/setup.h"
#include "bgworker/jukebox/station.h"

/* For what the model leaves out: transactions, polling, and waiting for the CPU. */
#define MARGIN_US 1000000

typedef struct Setup
{
    JukeboxModel model;
    Strategy strategy;
    DeviceSpec changer;
    const char *drive_addresses[MAX_DRIVES]; /* NULL for a number that has no row */
    uint64 enabled_drives;
    StringInfoData wiring;
} Setup;

static void *allocate(size_t bytes)
{
    return MemoryContextAllocExtended(TopMemoryContext, bytes, MCXT_ALLOC_HUGE | MCXT_ALLOC_ZERO);
}

/* A scheduler cannot be left in mid-step and then used again, so only the end may stop it. */
static void check_for_death(void)
{
    if (ProcDiePending)
        CHECK_FOR_INTERRUPTS();
}

static const Workspace workspace = {allocate, pfree, check_for_death};

static void read_drive_addresses(Setup *setup, int32 jukebox)
{
    SPITupleTable *rows =
        query("SELECT drive, address FROM reel.drives WHERE jukebox = $1 ORDER BY drive",
              int8_parameter(jukebox));

    for (uint64 row = 0; row < rows->numvals; row++)
    {
        int32 number = row_int32(rows, row, 1);

        setup->drive_addresses[number] = row_text(rows, row, 2);
        appendStringInfo(&setup->wiring, "\n%d %s", number, setup->drive_addresses[number]);
    }
}

static Setup *read_setup(SPITupleTable *rows, uint64 row)
{
    Setup *setup = palloc0(sizeof(Setup));
    bool is_scsi = row_bool(rows, row, 2);

    setup->changer = (DeviceSpec){is_scsi ? &scsi_driver : &embedded_driver, .drive = NOWHERE};
    strlcpy(setup->changer.changer_address, row_text(rows, row, 3), DEVICE_ADDRESS_BYTES);
    while (setup->strategy < STRATEGY_AUTO &&
           strcmp(strategy_names[setup->strategy], row_text(rows, row, 4)) != 0)
        setup->strategy++;
    setup->enabled_drives = read_jukebox_figures(&setup->model, row_int32(rows, row, 1), NULL);

    initStringInfo(&setup->wiring);
    appendStringInfo(&setup->wiring, "%d %s", is_scsi, setup->changer.changer_address);
    read_drive_addresses(setup, row_int32(rows, row, 1));
    appendStringInfo(&setup->wiring, "\n%d %d", setup->model.drive_count, setup->model.robot_count);
    return setup;
}

/* The worker is started again soon, which is as good a way to wait for resources as any. */
static Operator *hire(Jukebox *jukebox, const DeviceSpec *spec)
{
    Operator *hired = jukebox->crew != NULL ? crew_hire(jukebox->crew, spec) : NULL;

    if (hired == NULL)
        ereport(FATAL, errcode(ERRCODE_INSUFFICIENT_RESOURCES),
                errmsg("could not start a thread for jukebox %d: %m", jukebox->id));
    return hired;
}

/* A drive that has no row may be someone else's, and is never touched. */
static void open_station(Jukebox *jukebox, const Setup *setup, int32 drive)
{
    Station *station = &jukebox->stations[drive];
    DeviceSpec spec = setup->changer;

    *station = (Station){.jukebox = jukebox, .drive = drive};
    if (setup->drive_addresses[drive] == NULL)
    {
        station->is_benched = station->was_checked = true;
        scheduler_report_drive(jukebox->scheduler, drive, &(DriveReport){.medium = NO_MEDIUM});
        return;
    }
    spec.drive = drive;
    strlcpy(spec.drive_address, setup->drive_addresses[drive], DEVICE_ADDRESS_BYTES);
    station->attendant = hire(jukebox, &spec);
}

static Jukebox *assemble(int32 id, const Setup *setup)
{
    MemoryContext memory =
        AllocSetContextCreate(TopMemoryContext, "pg_reel jukebox", ALLOCSET_SMALL_SIZES);
    Jukebox *jukebox = MemoryContextAllocZero(memory, sizeof(Jukebox));

    attempts_keep_to_extension();
    jukebox->id = id;
    jukebox->memory = memory;
    jukebox->wiring = MemoryContextStrdup(memory, setup->wiring.data);
    jukebox->recalls = recalls_create(memory);
    jukebox->scheduler = scheduler_create(&workspace, &setup->model, setup->strategy, MARGIN_US);
    jukebox->crew = crew_create();
    jukebox->surveyor = hire(jukebox, &setup->changer);
    jukebox->stations = MemoryContextAlloc(memory, setup->model.drive_count * sizeof(Station));
    for (int32 drive = 0; drive < setup->model.drive_count; drive++)
        open_station(jukebox, setup, drive);
    return jukebox;
}

/* Someone who asks for an inventory may have mended a drive too. */
static void adjust(Jukebox *jukebox, const Setup *setup, int64 inventory_asked)
{
    bool is_asked = inventory_asked != jukebox->inventory_asked;

    /* NOLINTNEXTLINE(bugprone-suspicious-memory-comparison): both began as zero bytes */
    if (memcmp(&jukebox->model, &setup->model, sizeof(JukeboxModel)) != 0 ||
        jukebox->strategy != setup->strategy)
    {
        memcpy(&jukebox->model, &setup->model, sizeof(JukeboxModel));
        jukebox->strategy = setup->strategy;
        scheduler_configure(jukebox->scheduler, &jukebox->model, jukebox->strategy);
        jukebox->has_new_schedule = true;
    }
    if (is_asked)
        jukebox->survey_us = 0;
    jukebox->inventory_asked = inventory_asked;

    for (int32 drive = 0; drive < jukebox->model.drive_count; drive++)
    {
        Station *station = &jukebox->stations[drive];
        bool is_enabled = (setup->enabled_drives & drive_bit(drive)) != 0;

        station->needs_check |=
            is_enabled != station->is_enabled || (is_asked && station->is_broken);
        station->is_enabled = is_enabled;
    }
}

static Jukebox *find_jukebox(List *jukeboxes, int32 id)
{
    ListCell *cell;

    foreach (cell, jukeboxes)
        if (((Jukebox *)lfirst(cell))->id == id)
            return lfirst(cell);
    return NULL;
}

void jukeboxes_follow(List **jukeboxes)
{
    SPITupleTable *rows =
        query_with("SELECT id, driver = 'scsi', address, strategy, inventory_asked "
                   "FROM reel.jukeboxes ORDER BY id",
                   NULL, 0);
    List *listed = NIL;
    ListCell *cell;

    for (uint64 row = 0; row < rows->numvals; row++)
    {
        const Setup *setup = read_setup(rows, row);
        Jukebox *jukebox = find_jukebox(*jukeboxes, row_int32(rows, row, 1));

        if (jukebox == NULL)
        {
            MemoryContext outer = MemoryContextSwitchTo(TopMemoryContext);

            jukebox = assemble(row_int32(rows, row, 1), setup);
            *jukeboxes = lappend(*jukeboxes, jukebox);
            MemoryContextSwitchTo(outer);
        }
        if (jukebox->is_retired || strcmp(jukebox->wiring, setup->wiring.data) != 0)
            continue;
        adjust(jukebox, setup, row_int64(rows, row, 5));
        listed = lappend(listed, jukebox);
    }
    foreach (cell, *jukeboxes)
        ((Jukebox *)lfirst(cell))->is_retired = !list_member_ptr(listed, lfirst(cell));
}

bool jukebox_dismantle(Jukebox *jukebox)
{
    for (int32 drive = 0; drive < jukebox->model.drive_count; drive++)
        station_release(&jukebox->stations[drive]);
    if (!crew_dismiss(jukebox->crew))
        return false;
    free(jukebox->chore.file.storage);
    scheduler_destroy(jukebox->scheduler);
    MemoryContextDelete(jukebox->memory);
    return true;
}
