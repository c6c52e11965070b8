#include "storage/disk/model.h"

#define NS_PER_US 1000
#define NS_PER_SECOND 1000000000

int64_t disk_transfer_ns(const DiskModel *model, int64_t bytes)
{
    /* Round up: a reservation that is a moment short is a late unit. */
    __int128 bit_ns = (__int128)bytes * 8 * NS_PER_SECOND;
    __int128 ns = (bit_ns + model->transfer_rate - 1) / model->transfer_rate;

    return ns < INT64_MAX / 4 ? (int64_t)ns : INT64_MAX / 4;
}

int64_t disk_read_ns(const DiskModel *model, int64_t bytes)
{
    return model->latency_us * NS_PER_US + disk_transfer_ns(model, bytes);
}

int64_t disk_budget_ns(const DiskModel *model, int64_t round_us)
{
    return (round_us - 2 * model->seek_us) * NS_PER_US;
}
