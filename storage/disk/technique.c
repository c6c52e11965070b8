#include <stddef.h>

#include "storage/disk/technique.h"
#include "storage/disk/volume.h"

/* Without groups, more subcycles cost no seeks. These keep a block's wait in memory short. */
#define SUBCYCLES_OF_SLOTS 8

const char *const technique_names[] = {"simple", "gss", "rebeca", "oreo", "oreo_gss", NULL};

bool technique_has_groups(Technique technique)
{
    return technique == TECHNIQUE_GSS || technique == TECHNIQUE_OREO_GSS;
}

bool technique_has_regions(Technique technique)
{
    return technique != TECHNIQUE_SIMPLE && technique != TECHNIQUE_GSS;
}

Discipline discipline_of(Technique technique, int32_t stride, int32_t groups, int32_t regions)
{
    /* Between two regions, a zigzag has nothing to add to going round. */
    bool zigzag = technique == TECHNIQUE_REBECA && regions > 2;
    int32_t sweeps = groups > stride ? groups / stride : 1;

    return (Discipline){.technique = technique,
                        .subcycles = technique_has_groups(technique) ? sweeps : SUBCYCLES_OF_SLOTS,
                        .stride = stride,
                        .regions = {regions, zigzag ? 2 * regions : regions}};
}

int32_t region_of_turn(Regions regions, int64_t turn)
{
    int32_t place = (int32_t)(turn % regions.turns);

    return place < regions.count ? place : regions.turns - 1 - place;
}

int32_t active_region(const Discipline *discipline, int64_t round)
{
    return region_of_turn(discipline->regions, round / discipline->stride);
}

Range region_range(Regions regions, int32_t region, int64_t capacity)
{
    int64_t blocks = capacity / BLOCK_BYTES;
    int64_t first = blocks * region / regions.count;
    int64_t end = blocks * (region + 1) / regions.count;

    return (Range){first * BLOCK_BYTES, (end - first) * BLOCK_BYTES};
}

int64_t subcycle_end_us(const Discipline *discipline, int32_t subcycle)
{
    return (subcycle + 1) * ROUND_US / discipline->subcycles;
}

static int64_t region_seek_us(const Discipline *discipline, const DiskModel *model)
{
    return (model->seek_us + discipline->regions.count - 1) / discipline->regions.count;
}

/*
 * The seeks that no read pays for, counted in widths of a region. OREO's way back across the disk
 * is spread over the turns, as in Eq. 10 and 12. The round that makes it may end two seeks late,
 * which the time between a release and its deadline covers.
 */
static int32_t unshared_seeks(const Discipline *discipline, int32_t subcycle)
{
    bool has_regions = discipline->regions.count > 1;
    int32_t way_back = has_regions && discipline->technique != TECHNIQUE_REBECA;

    /* Sweeps alternate in direction, so only the first must go to its starting point. */
    if (technique_has_groups(discipline->technique))
        return subcycle + 2 + way_back;
    return has_regions + way_back;
}

int64_t subcycle_budget_ns(const Discipline *discipline, const DiskModel *model, int32_t subcycle)
{
    int64_t seeks_us = unshared_seeks(discipline, subcycle) * region_seek_us(discipline, model);

    /* An even number of microseconds, which a booking model can give as two seeks. */
    return (subcycle_end_us(discipline, subcycle) - seeks_us - seeks_us % 2) * 1000;
}

DiskModel booking_model(const Discipline *discipline, const DiskModel *model, bool in_region)
{
    int64_t budget_us = subcycle_budget_ns(discipline, model, discipline->subcycles - 1) / 1000;
    DiskModel booked = *model;

    booked.seek_us = (ROUND_US - budget_us) / 2;
    if (!in_region && discipline->regions.count > 1)
        booked.latency_us += 2 * model->seek_us;
    else if (!technique_has_groups(discipline->technique))
        booked.latency_us += region_seek_us(discipline, model);
    return booked;
}
