#include "extension/scheduling/offer.h"

#include "extension/scheduling/packing.h"
#include "storage/arithmetic.h"

int64_t offer_rows(const Offer *offer, int64_t period)
{
    return ceil_div(offer->length, period);
}

int64_t offer_columns(const Offer *offer, int64_t period)
{
    return min64(offer->length, period);
}

double offer_value(const Offer *offer)
{
    return (double)offer_rows(offer, offer->period) * (double)offer->rate;
}

int64_t offer_read_ns(const Offer *offer, const DiskModel *model, int64_t units, int32_t width)
{
    if (offer->conventional)
        return saturating_multiply(units, disk_read_ns(model, ceil_div(offer->unit_bytes, width)));

    int64_t bytes = saturating_multiply(units, offer->unit_bytes);

    return bytes == INT64_MAX ? INT64_MAX : disk_read_ns(model, ceil_div(bytes, width));
}

void pack_offers(const Workspace *workspace, const Offer *offers, int32_t offer_count,
                 const DiskModel *model, int64_t round_us, int32_t disk_count, int64_t disk_bytes,
                 int32_t *disks)
{
    double *values = WORKSPACE_ARRAY(workspace, double, offer_count);
    int64_t *sizes = WORKSPACE_ARRAY(workspace, int64_t, 2 * (int64_t)offer_count);
    int64_t capacities[] = {disk_budget_ns(model, round_us), disk_bytes};
    Packing packing = {.item_count = offer_count,
                       .dimensions = 2,
                       .bin_count = disk_count,
                       .values = values,
                       .sizes = sizes,
                       .capacities = capacities};

    for (int64_t i = 0; i < offer_count; i++)
    {
        const Offer *offer = &offers[i];

        values[i] = offer_value(offer);
        sizes[2 * i] = offer_read_ns(offer, model, offer_rows(offer, offer->period), 1);
        sizes[2 * i + 1] = offer->size_bytes;
    }
    pack_items(workspace, &packing, disks);
    workspace->release(sizes);
    workspace->release(values);
}
