#include <stdlib.h>
#include <string.h>

#include "storage/jukebox/errand.h"

static Outcome survey(Errand *errand, Device *device)
{
    Outcome outcome;

    inventory_free(&errand->inventory);
    outcome = device->spec.driver->survey(device, &errand->inventory);

    /* A connection that has lain idle may have been closed long ago. */
    if (outcome == OUTCOME_CONNECTION_LOST)
    {
        inventory_free(&errand->inventory);
        outcome = device->spec.driver->survey(device, &errand->inventory);
    }
    errand->has_inventory = outcome == OUTCOME_DONE;
    if (errand->has_inventory && device->spec.drive >= errand->inventory.drive_count)
        return device_fail(device, OUTCOME_DRIVE_FAILED, "the changer has only %d drives",
                           errand->inventory.drive_count);
    return outcome;
}

/* After a survey. */
static Outcome empty_drive(Errand *errand, Device *device, int32_t preferred_shelf)
{
    const Place *drive = &errand->inventory.drives[device->spec.drive];
    int32_t shelf = inventory_free_shelf(&errand->inventory,
                                         drive->home != NOWHERE ? drive->home : preferred_shelf);

    if (!drive->is_full)
        return OUTCOME_DONE;
    if (shelf == NOWHERE)
        return device_fail(device, OUTCOME_DRIVE_FAILED, "no shelf is free for its medium");
    return device->spec.driver->unload(device, errand->robot, shelf);
}

/* Many changers can take a medium from a drive that is too dead to eject it. */
static Outcome clear_drive(Errand *errand, Device *device)
{
    Outcome outcome;

    if (!errand->inventory.drives[device->spec.drive].is_full)
        return OUTCOME_DONE;
    (void)device->spec.driver->eject(device);
    outcome = empty_drive(errand, device, NOWHERE);
    return outcome == OUTCOME_DONE ? survey(errand, device) : outcome;
}

static Outcome check(Errand *errand, Device *device)
{
    char problem[DEVICE_PROBLEM_BYTES];
    Outcome outcome;

    device->spec.driver->disconnect(device);
    if ((outcome = survey(errand, device)) != OUTCOME_DONE)
        return outcome;
    outcome = device->spec.driver->test(device);
    memcpy(problem, device->problem, sizeof(problem));
    if (outcome != OUTCOME_DONE || errand->is_condemned)
        (void)clear_drive(errand, device);
    return device_fail(device, outcome, "%s", problem);
}

static Outcome load(Errand *errand, Device *device)
{
    const Inventory *inventory = &errand->inventory;
    Outcome outcome = survey(errand, device);
    int32_t shelf;

    if (outcome != OUTCOME_DONE ||
        place_of(inventory->drives, inventory->drive_count, errand->barcode) ==
            device->spec.drive ||
        (outcome = clear_drive(errand, device)) != OUTCOME_DONE)
        return outcome;
    shelf = place_of(inventory->shelves, inventory->shelf_count, errand->barcode);
    if (shelf == NOWHERE)
        return device_fail(device, OUTCOME_MEDIUM_MISSING, "medium %s is on no shelf",
                           errand->barcode);
    return device->spec.driver->load(device, errand->robot, shelf, errand->barcode);
}

static Outcome unload(Errand *errand, Device *device)
{
    Outcome outcome = survey(errand, device);

    return outcome == OUTCOME_DONE ? empty_drive(errand, device, errand->shelf) : outcome;
}

static Outcome mount(Tape *tape)
{
    Outcome outcome = tape_mount(tape);

    return outcome == OUTCOME_CONNECTION_LOST ? tape_mount(tape) : outcome;
}

static bool is_unreadable(Outcome outcome)
{
    return outcome == OUTCOME_MEDIUM_DAMAGED || outcome == OUTCOME_MEDIUM_FOREIGN;
}

/* A file that cannot be read is no reason to stop, unless the drive cannot get past it. */
static Outcome scan(Errand *errand, Tape *tape)
{
    Device *device = tape->device;
    int32_t number = errand->file.number;
    Outcome outcome =
        number == 0 ? tape_read_label(tape) : tape_examine(tape, number, &errand->file);
    Outcome ahead;

    if (!errand->looks_ahead ||
        (outcome != OUTCOME_DONE && (number == 0 || !is_unreadable(outcome))))
        return outcome;
    tape->has_block = false;
    ahead = device->spec.driver->locate(device, number + 1, 0);
    if (ahead == OUTCOME_DONE)
    {
        ahead = tape_peek(tape, number + 1, &errand->next_file);
        errand->has_next_file = ahead == OUTCOME_DONE || is_unreadable(ahead);
    }
    return ahead == OUTCOME_DONE || ahead == OUTCOME_END_OF_DATA || is_unreadable(ahead) ? outcome
                                                                                         : ahead;
}

static Outcome carry_out(Errand *errand, Tape *tape, TapeFlow flow, void *context)
{
    Device *device = tape->device;
    TapeFile *file = &errand->file;

    switch (errand->kind)
    {
        case ERRAND_SURVEY:
            return survey(errand, device);
        case ERRAND_CHECK:
            return check(errand, device);
        case ERRAND_LOAD:
            return load(errand, device);
        case ERRAND_UNLOAD:
            return unload(errand, device);
        case ERRAND_MOUNT:
            return mount(tape);
        case ERRAND_EJECT:
            return device->spec.driver->eject(device);
        case ERRAND_READ:
            return tape_read(tape, file->number, errand->offset, file->size, flow, context);
        case ERRAND_WRITE:
            return tape_append(tape, errand->barcode, errand->last_known, file, flow, context);
        default:
            return scan(errand, tape);
    }
}

void errand_run(Errand *errand, Tape *tape, TapeFlow flow, void *context)
{
    memcpy(tape->identity, errand->identity, TAPE_IDENTITY_BYTES);
    errand->outcome = carry_out(errand, tape, flow, context);
    memcpy(errand->identity, tape->identity, TAPE_IDENTITY_BYTES);
    memcpy(errand->problem, tape->device->problem, DEVICE_PROBLEM_BYTES);
}

void errand_clear(Errand *errand)
{
    inventory_free(&errand->inventory);
    free(errand->file.storage);
    *errand = (Errand){0};
}
