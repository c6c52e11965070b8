#include "extension/scheduling/line_up.h"

#include <string.h>

#include "extension/scheduling/ranking.h"
#include "storage/arithmetic.h"

int64_t stock_capacity(const LineUp *line_up, Stock stock)
{
    int64_t bytes = 0;

    if (stock == STOCK_MEMORY)
        return line_up->memory_bytes;
    if (stock == STOCK_NETWORK)
        return line_up->network_rate;
    if (stock == STOCK_DISK_TIME)
        return line_up->disk_count * disk_budget_ns(&line_up->model, line_up->round_us);
    for (int32_t disk = 0; disk < line_up->disk_count && bytes != UNLIMITED; disk++)
        bytes = saturating_add(bytes, line_up->free_bytes[disk]);
    return bytes;
}

int32_t stripe_count(const LineUp *line_up, const Offer *offer)
{
    if (line_up->layout == LAYOUT_CLUSTERED)
        return 1;
    return offer->disk_count > 0 ? offer->disk_count : line_up->disk_count;
}

int32_t stripe_disk(const LineUp *line_up, const Offer *offer, int32_t first_disk, int64_t stripe)
{
    if (offer->disk_count > 0)
        return offer->disks[stripe % offer->disk_count];
    return (int32_t)((first_disk + stripe) % line_up->disk_count);
}

/* The number of disks that take part in each read. */
static int32_t read_width(const LineUp *line_up, const Offer *offer)
{
    return line_up->layout == LAYOUT_FINE ? stripe_count(line_up, offer) : 1;
}

Reading offer_reading(const LineUp *line_up, const Offer *offer, int64_t period)
{
    int64_t rows = offer_rows(offer, period);
    int64_t units = offer->conventional ? 1 : rows;
    Reading reading = {
        .rounds = offer->conventional ? offer->length : offer_columns(offer, period),
        .read_ns = offer_read_ns(offer, &line_up->model, units, read_width(line_up, offer)),
    };

    if (line_up->reserve_idle_rounds && line_up->layout != LAYOUT_COARSE)
        reading.rounds = ceil_div(reading.rounds, period) * period;
    return reading;
}

static double mean_use(const LineUp *line_up, const Offer *offer, int64_t period, Stock stock)
{
    if (stock == STOCK_STORAGE)
        return (double)offer->size_bytes;
    if (stock == STOCK_MEMORY)
        return (double)(offer->length + offer->hold_rounds) / (double)period *
               (double)offer->buffer_bytes;
    if (stock == STOCK_NETWORK)
        return (double)offer->length / (double)period * (double)offer->send_rate;

    Reading reading = offer_reading(line_up, offer, period);

    return (double)reading.read_ns * read_width(line_up, offer) * (double)reading.rounds /
           (double)period;
}

double stock_share(const LineUp *line_up, const Offer *offer, int64_t period, Stock stock)
{
    int64_t capacity = stock_capacity(line_up, stock);

    if (capacity == UNLIMITED)
        return 0;
    return mean_use(line_up, offer, period, stock) / (double)max64(capacity, 1);
}

static Stock stock_of(const LineUp *line_up, int32_t resource)
{
    if (resource < line_up->disk_count)
        return STOCK_DISK_TIME;
    return resource == MEMORY_RESOURCE(line_up) ? STOCK_MEMORY : STOCK_NETWORK;
}

double fixed_share(const LineUp *line_up, Stock stock)
{
    double use = 0;

    for (int32_t i = 0; i < line_up->fixed_count; i++)
    {
        const Demand *demand = &line_up->fixed[i];

        if (stock_of(line_up, demand->resources[0]) == stock)
            use += (double)demand->amount * (demand->together ? demand->resource_count : 1) *
                   (double)demand->steps / (double)demand->period;
    }
    return use / (double)max64(stock_capacity(line_up, stock), 1);
}

/* Of the first `columns` columns, how many fall on a stripe. */
static int64_t columns_on(int64_t columns, int32_t stripe, int32_t stripes)
{
    return columns / stripes + (stripe < columns % stripes);
}

/* No stripe is larger than the first. */
static int64_t stripe_bytes(const LineUp *line_up, const Offer *offer, int64_t period,
                            int32_t stripe)
{
    int32_t stripes = stripe_count(line_up, offer);

    if (line_up->layout != LAYOUT_COARSE)
        return ceil_div(offer->size_bytes, stripes);

    int64_t columns = offer->conventional ? offer->length : period;
    int64_t units = offer->length / columns * columns_on(columns, stripe, stripes) +
                    columns_on(offer->length % columns, stripe, stripes);

    return min64(offer->size_bytes, saturating_multiply(units, offer->unit_bytes));
}

Space space_create(const Workspace *workspace, const LineUp *line_up)
{
    Space space = {.line_up = line_up,
                   .free_bytes = WORKSPACE_ARRAY(workspace, int64_t, line_up->disk_count),
                   .stripes = WORKSPACE_ARRAY(workspace, int64_t, line_up->disk_count)};

    memcpy(space.free_bytes, line_up->free_bytes, sizeof(int64_t) * (size_t)line_up->disk_count);
    return space;
}

void space_destroy(const Workspace *workspace, Space *space)
{
    workspace->release(space->stripes);
    workspace->release(space->free_bytes);
}

static Shortage worst_stripe(const Space *space, const Offer *offer, int32_t first_disk)
{
    int32_t stripes = stripe_count(space->line_up, offer);
    Shortage worst = {.kind = SHORT_OF_NOTHING};

    for (int32_t stripe = 0; stripe < stripes; stripe++)
    {
        int32_t disk = stripe_disk(space->line_up, offer, first_disk, stripe);
        int64_t missing = space->stripes[stripe] - space->free_bytes[disk];

        if (missing > worst.missing)
            worst = (Shortage){SHORT_OF_STORAGE, disk, missing};
    }
    return worst;
}

Shortage space_survey(Space *space, const Offer *offer, const Assignment *assignment, int32_t turns,
                      bool *fits)
{
    const LineUp *line_up = space->line_up;
    Shortage least = {.kind = SHORT_OF_NOTHING};
    bool ample = true;

    for (int32_t stripe = 0; stripe < stripe_count(line_up, offer); stripe++)
        space->stripes[stripe] = stripe_bytes(line_up, offer, assignment->period, stripe);
    for (int32_t disk = 0; disk < line_up->disk_count; disk++)
        ample &= space->free_bytes[disk] >= space->stripes[0];

    for (int32_t turn = 0; turn < turns; turn++)
    {
        Shortage shortage = ample ? least : worst_stripe(space, offer, assignment->disk + turn);

        fits[turn] = shortage.missing == 0;
        if (turn == 0 || shortage.missing < least.missing)
            least = shortage;
    }
    space->effort += line_up->disk_count + (ample ? 0 : turns * stripe_count(line_up, offer));
    return least;
}

void space_take(Space *space, const Offer *offer, const Assignment *assignment)
{
    const LineUp *line_up = space->line_up;

    for (int32_t stripe = 0; stripe < stripe_count(line_up, offer); stripe++)
    {
        int32_t disk = stripe_disk(line_up, offer, assignment->disk, stripe);

        if (space->free_bytes[disk] != UNLIMITED)
            space->free_bytes[disk] -= stripe_bytes(line_up, offer, assignment->period, stripe);
    }
}

void clear_plan(const LineUp *line_up, Assignment *assignments)
{
    for (int32_t i = 0; i < line_up->offer_count; i++)
        assignments[i] = (Assignment){.period = line_up->offers[i].period};
}

bool plan_is_complete(const LineUp *line_up, const Assignment *assignments)
{
    for (int32_t i = 0; i < line_up->offer_count; i++)
        if (!assignments[i].scheduled)
            return false;
    return true;
}

/* What `rival` gains over `best` at the highest priority at which they differ in value. */
static double value_gained(const Workspace *workspace, const LineUp *line_up,
                           const Assignment *best, const Assignment *rival)
{
    Rank *differences = WORKSPACE_ARRAY(workspace, Rank, line_up->offer_count);
    int32_t count = 0;
    double gain = 0;

    for (int32_t i = 0; i < line_up->offer_count; i++)
        if (best[i].scheduled != rival[i].scheduled)
            differences[count++] = (Rank){.keys = {line_up->offers[i].priority}, .index = i};
    sort_ranks(differences, count);

    for (int32_t i = 0; i < count; i++)
    {
        int32_t index = differences[i].index;

        if (gain != 0 && differences[i].keys[0] != differences[i - 1].keys[0])
            break;
        gain += (rival[index].scheduled ? 1 : -1) * offer_value(&line_up->offers[index]);
    }
    workspace->release(differences);
    return gain;
}

bool keep_better_plan(const Workspace *workspace, const LineUp *line_up, Assignment *best,
                      const Assignment *rival)
{
    if (value_gained(workspace, line_up, best, rival) <= 0)
        return false;
    memcpy(best, rival, sizeof(Assignment) * (size_t)line_up->offer_count);
    return true;
}
