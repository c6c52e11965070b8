#include <sys/param.h>

#include "storage/clock.h"

static ClockOffset *shared_offset;

static int64_t read_us(clockid_t clock)
{
    struct timespec now;

    clock_gettime(clock, &now);
    return now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

static int64_t system_offset_us(void)
{
    return read_us(CLOCK_REALTIME) - read_us(CLOCK_MONOTONIC);
}

static int64_t offset_us(void)
{
    return shared_offset != NULL ? *shared_offset : system_offset_us();
}

void wall_clock_share(ClockOffset *offset)
{
    shared_offset = offset;
}

int64_t wall_clock_us(void)
{
    return shared_offset != NULL ? read_us(CLOCK_MONOTONIC) + *shared_offset
                                 : read_us(CLOCK_REALTIME);
}

struct timespec wall_clock_deadline(int64_t instant_us)
{
    int64_t us = instant_us - offset_us();

    return (struct timespec){us / 1000000, us % 1000000 * 1000};
}

int64_t wall_clock_error_us(void)
{
    return system_offset_us() - offset_us();
}

void wall_clock_correct(int64_t most_us)
{
    int64_t error_us = wall_clock_error_us();

    *shared_offset += MAX(MIN(error_us, most_us), -most_us);
}
