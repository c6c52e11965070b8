#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "storage/jukebox/driver.h"

#define LONGEST_NAP_US 50000

Device *device_open(const DeviceSpec *spec)
{
    Device *device = calloc(1, spec->driver->device_bytes);

    if (device != NULL)
        device->spec = *spec;
    return device;
}

void device_close(Device *device)
{
    device->spec.driver->disconnect(device);
    free(device);
}

Outcome device_fail(Device *device, Outcome outcome, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(device->problem, sizeof(device->problem), format, arguments);
    va_end(arguments);

    /* It may quote the hardware, and must be valid in any database's encoding. */
    for (char *letter = device->problem; *letter != '\0'; letter++)
        if (*letter < ' ' || *letter > '~')
            *letter = '?';
    return outcome;
}

int64_t device_clock_us(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * INT64_C(1000000) + now.tv_nsec / 1000;
}

Outcome device_wait_until(Device *device, int64_t clock_us)
{
    while (!device->is_stopping)
    {
        int64_t left_us = clock_us - device_clock_us();

        if (left_us <= 0)
            return OUTCOME_DONE;
        usleep(left_us < LONGEST_NAP_US ? left_us : LONGEST_NAP_US);
    }
    return OUTCOME_STOPPED;
}

bool inventory_allocate(Inventory *inventory, int32_t shelf_count, int32_t drive_count)
{
    Place *places = calloc(shelf_count + drive_count + 1, sizeof(Place));

    if (places == NULL)
        return false;
    for (int32_t i = 0; i < shelf_count + drive_count; i++)
        places[i].home = NOWHERE;
    *inventory = (Inventory){places, places + shelf_count, shelf_count, drive_count};
    return true;
}

void inventory_free(Inventory *inventory)
{
    free(inventory->shelves);
    *inventory = (Inventory){0};
}

int32_t place_of(const Place *places, int32_t count, const char *barcode)
{
    for (int32_t i = 0; i < count; i++)
        if (places[i].is_full && strcmp(places[i].barcode, barcode) == 0)
            return i;
    return NOWHERE;
}

static bool is_kept_for_a_drive(const Inventory *inventory, int32_t shelf)
{
    for (int32_t drive = 0; drive < inventory->drive_count; drive++)
        if (inventory->drives[drive].is_full && inventory->drives[drive].home == shelf)
            return true;
    return false;
}

int32_t inventory_free_shelf(const Inventory *inventory, int32_t preferred)
{
    if (preferred >= 0 && preferred < inventory->shelf_count &&
        !inventory->shelves[preferred].is_full)
        return preferred;
    for (int32_t shelf = 0; shelf < inventory->shelf_count; shelf++)
        if (!inventory->shelves[shelf].is_full && !is_kept_for_a_drive(inventory, shelf))
            return shelf;
    return NOWHERE;
}
