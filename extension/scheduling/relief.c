#include "extension/scheduling/relief.h"

#include <math.h>

#include "storage/arithmetic.h"

/* Exponents stop here, which leaves a double room for the factors that follow. */
#define LARGEST_EXPONENT 300

/* The factors that periods most often share, beyond what all of them do. */
#define SMALL_FACTORS 60

/* What the periods share two by two if that fits, or else its small factors, or none of them. */
static int64_t hub_cycle(const int32_t *periods, int32_t count, int64_t longest)
{
    int64_t by_all = 0;
    int64_t by_pairs = 1;
    int64_t by_small_factors = 1;

    for (int32_t i = 0; i < count; i++)
        by_all = gcd64(by_all, periods[i]);
    for (int32_t i = 0; i < count; i++)
        for (int32_t j = 0; j < i; j++)
        {
            int64_t shared = gcd64(periods[i], periods[j]);

            by_pairs = saturating_lcm(by_pairs, shared);
            by_small_factors =
                saturating_lcm(by_small_factors, gcd64(shared, by_all * SMALL_FACTORS));
        }
    if (by_pairs <= longest)
        return by_pairs;
    return by_small_factors <= longest ? by_small_factors : by_all;
}

int32_t relief_disk(const Relief *relief, const Sheet *sheet, int32_t place)
{
    int64_t hops = place % sheet->lane_length;

    return (int32_t)((place / sheet->lane_length + hops * relief->hop) % relief->disk_count);
}

int32_t relief_place(const Relief *relief, const Sheet *sheet, int32_t phase, int32_t disk)
{
    int32_t place = phase;

    while (relief_disk(relief, sheet, place) != disk)
        place += sheet->period;
    return place;
}

static Sheet new_sheet(const Relief *relief, int32_t period, int64_t hub)
{
    const Workspace *workspace = relief->workspace;
    int32_t cells = period * relief->disk_count;
    int32_t lanes = (int32_t)gcd64(relief->disk_count, (int64_t)period * relief->hop);
    int32_t phases = (int32_t)gcd64(period, hub);
    Sheet sheet = {.period = period,
                   .lane_length = cells / lanes,
                   .cell_count = cells,
                   .loads = WORKSPACE_ARRAY(workspace, double, cells),
                   .weights = WORKSPACE_ARRAY(workspace, double, cells),
                   .shared_count = phases * relief->disk_count,
                   .shared = WORKSPACE_ARRAY(workspace, int32_t, cells),
                   .crest = WORKSPACE_ARRAY(workspace, double, phases * relief->disk_count)};

    for (int32_t place = 0; place < cells; place++)
        sheet.shared[place] =
            place % phases * relief->disk_count + relief_disk(relief, &sheet, place);
    return sheet;
}

Relief relief_create(const Workspace *workspace, const int32_t *periods, int32_t period_count,
                     int32_t disk_count, int32_t hop, int64_t max_hub_cells)
{
    int64_t hub = hub_cycle(periods, period_count, max_hub_cells / disk_count);
    int32_t cells = (int32_t)hub * disk_count;
    Relief relief = {.workspace = workspace,
                     .disk_count = disk_count,
                     .hop = hop,
                     .sheets = WORKSPACE_ARRAY(workspace, Sheet, period_count),
                     .sheet_count = period_count,
                     .hub_count = cells,
                     .hub = WORKSPACE_ARRAY(workspace, double, cells),
                     .tops = WORKSPACE_ARRAY(workspace, double, cells),
                     .sums = WORKSPACE_ARRAY(workspace, double, cells)};

    for (int32_t i = 0; i < period_count; i++)
        relief.sheets[i] = new_sheet(&relief, periods[i], hub);
    return relief;
}

void relief_destroy(Relief *relief)
{
    const Workspace *workspace = relief->workspace;

    for (int32_t i = 0; i < relief->sheet_count; i++)
    {
        workspace->release(relief->sheets[i].crest);
        workspace->release(relief->sheets[i].shared);
        workspace->release(relief->sheets[i].weights);
        workspace->release(relief->sheets[i].loads);
    }
    workspace->release(relief->sums);
    workspace->release(relief->tops);
    workspace->release(relief->hub);
    workspace->release(relief->sheets);
}

static double bounded_exp(double exponent)
{
    if (exponent > LARGEST_EXPONENT)
        exponent = LARGEST_EXPONENT;
    return exp(exponent < -LARGEST_EXPONENT ? -LARGEST_EXPONENT : exponent);
}

/*
 * Sets `tops` to the level whose weight is the mean weight of the loads in each of a sheet's shared
 * cells. Without a map, the loads go through those cells in turn.
 */
static void fold(Relief *relief, const Sheet *sheet, const double *loads, const int32_t *map,
                 int32_t count, double softness)
{
    int32_t shared = sheet->shared_count;
    double *tops = relief->tops;
    double *sums = relief->sums;

    for (int32_t cell = 0; cell < shared; cell++)
    {
        tops[cell] = -INFINITY;
        sums[cell] = 0;
    }
    for (int32_t base = 0; base < count; base += shared)
        for (int32_t i = 0; i < shared; i++)
        {
            double *top = &tops[map != NULL ? map[base + i] : i];

            *top = loads[base + i] > *top ? loads[base + i] : *top;
        }
    if (count == shared)
        return;
    for (int32_t base = 0; base < count; base += shared)
        for (int32_t i = 0; i < shared; i++)
        {
            int32_t cell = map != NULL ? map[base + i] : i;

            sums[cell] += bounded_exp((loads[base + i] - tops[cell]) / softness);
        }
    for (int32_t cell = 0; cell < shared; cell++)
        tops[cell] += softness * log(sums[cell] * shared / count);
}

void relief_focus(Relief *relief, Sheet *sheet, double limit, double softness, double blur)
{
    fold(relief, sheet, relief->hub, NULL, relief->hub_count, blur);
    for (int32_t place = 0; place < sheet->cell_count; place++)
    {
        int32_t cell = sheet->shared[place];
        double load = relief->tops[cell] - sheet->crest[cell] + sheet->loads[place];

        sheet->weights[place] = bounded_exp((load - limit) / softness);
    }
}

void relief_publish(Relief *relief, Sheet *sheet, double blur)
{
    fold(relief, sheet, sheet->loads, sheet->shared, sheet->cell_count, blur);
    for (int32_t base = 0; base < relief->hub_count; base += sheet->shared_count)
        for (int32_t cell = 0; cell < sheet->shared_count; cell++)
            relief->hub[base + cell] += relief->tops[cell] - sheet->crest[cell];
    for (int32_t cell = 0; cell < sheet->shared_count; cell++)
        sheet->crest[cell] = relief->tops[cell];
}

double sheet_raise(Sheet *sheet, int32_t place, int32_t steps, double amount, double factor)
{
    int32_t end = place - place % sheet->lane_length + sheet->lane_length;
    double before = 0;

    for (int32_t step = 0; step < steps; step++)
    {
        before += sheet->weights[place];
        sheet->weights[place] *= factor;
        sheet->loads[place] += amount;
        if (++place == end)
            place -= sheet->lane_length;
    }
    return before * (factor - 1);
}

/* One cell that heavy rules a stretch out, and anything heavier would drown a running sum. */
static double capped(double weight, double cap)
{
    return weight < cap ? weight : cap;
}

Spot sheet_lightest(const Sheet *sheet, int32_t place, int32_t reach, int32_t steps, Spot best)
{
    int32_t length = sheet->lane_length;
    int32_t base = place - place % length;
    const double *weights = &sheet->weights[base];
    int32_t starts = (int32_t)min64(2 * reach + 1, length);
    int32_t tail = (int32_t)floor_mod(place - reach, length);
    int32_t head = tail;
    double cap = 2 * best.weight;
    double sum = 0;

    for (int32_t step = 0; step < steps; step++)
    {
        sum += capped(weights[head], cap);
        head = head + 1 == length ? 0 : head + 1;
    }
    for (int32_t start = 0; start < starts; start++)
    {
        if (sum < best.weight)
            best = (Spot){base + tail, sum};
        sum += capped(weights[head], cap) - capped(weights[tail], cap);
        head = head + 1 == length ? 0 : head + 1;
        tail = tail + 1 == length ? 0 : tail + 1;
    }
    return best;
}
