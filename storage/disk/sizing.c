#include <math.h>

#include "storage/disk/sizing.h"

#define SECTOR_BYTES 512
#define LARGEST_FIGURE 9e18

/* What each class of a mix reads in a round. */
typedef struct Blocks
{
    double bytes[MOST_STREAM_CLASSES];
    double total_bytes;
    double lasting_seconds; /* the shortest that any of them plays */
} Blocks;

static double seek_seconds(const DiskModel *model, double fraction)
{
    return ((double)model->latency_us + (double)model->seek_us * fraction) / 1e6;
}

static double transfer_seconds(const DiskModel *model, double bytes)
{
    return bytes * 8 / (double)model->transfer_rate;
}

/* The seeks of a round, from Eq. 4, 7, 8, 10 and 12. */
static double wasted_seconds(const DiskModel *model, int32_t streams, Configuration configuration)
{
    double region = 1.0 / configuration.regions;
    double between_reads = streams * seek_seconds(model, region * configuration.groups / streams);

    if (configuration.regions == 1)
        return between_reads;
    /* The step into the next region may cross both (footnote 1). */
    if (configuration.technique == TECHNIQUE_REBECA)
        return between_reads + seek_seconds(model, 2 * region) - seek_seconds(model, region);
    return between_reads + seek_seconds(model, 1) / configuration.regions;
}

static Blocks blocks_lasting(const Mix *mix, double seconds, double grain_bytes)
{
    Blocks blocks = {.lasting_seconds = INFINITY};

    for (int32_t i = 0; i < mix->class_count; i++)
    {
        double bytes_a_second = (double)mix->classes[i].rate / 8;

        blocks.bytes[i] = fmax(ceil(seconds * bytes_a_second / grain_bytes), 1) * grain_bytes;
        blocks.total_bytes += blocks.bytes[i] * mix->classes[i].streams;
        blocks.lasting_seconds = fmin(blocks.lasting_seconds, blocks.bytes[i] / bytes_a_second);
    }
    return blocks;
}

/* `spare` is the part of the disk's time that transfers leave. */
static Blocks choose_blocks(const DiskModel *model, const Mix *mix, Configuration configuration,
                            double spare)
{
    double grain_bytes =
        configuration.page_bytes == COARSE_GRAIN ? SECTOR_BYTES : (double)configuration.page_bytes;
    double wasted = wasted_seconds(model, mix->streams, configuration);
    Blocks blocks = blocks_lasting(mix, wasted / spare, grain_bytes);

    /* Rounding up lengthens the round along with the reads, unless the classes gain unequally. */
    if (mix->class_count == 1 ||
        wasted + transfer_seconds(model, blocks.total_bytes) <= blocks.lasting_seconds)
        return blocks;
    wasted += transfer_seconds(model, mix->streams * grain_bytes);
    return blocks_lasting(mix, wasted / spare, grain_bytes);
}

static double bytes_of_fastest(const Mix *mix, const Blocks *blocks, double streams)
{
    double bytes = 0;

    for (int32_t i = 0; i < mix->class_count && streams > 0; i++)
    {
        bytes += fmin(streams, mix->classes[i].streams) * blocks->bytes[i];
        streams -= mix->classes[i].streams;
    }
    return bytes;
}

/* Eq. 5, 6, 9 and 11. `subcycle` is the part of a round that a group takes. */
static double rounds_to_start(Configuration configuration, double subcycle)
{
    if (configuration.regions == 1)
        return technique_has_groups(configuration.technique) ? 1 + subcycle : 1;
    if (configuration.regions == 2)
        return 2;
    return (configuration.technique == TECHNIQUE_REBECA ? 2 : 1) * configuration.regions + 1;
}

bool size_disk(const DiskModel *model, const Mix *mix, Configuration configuration, Sizing *sizing)
{
    double spare = 1 - mix_rate(mix) / (double)model->transfer_rate;
    double group_streams = (double)mix->streams / configuration.groups;
    double group_bytes, memory_bytes, latency_us;
    Blocks blocks;

    if (spare <= 0)
        return false;
    blocks = choose_blocks(model, mix, configuration, spare);
    group_bytes = bytes_of_fastest(mix, &blocks, group_streams);
    latency_us = rounds_to_start(configuration, group_bytes / blocks.total_bytes) *
                 blocks.lasting_seconds * 1e6;

    /* Eq. 14; and Eq. 18 with the time of Eq. 19, in which its terms gather into these two. */
    if (configuration.page_bytes == COARSE_GRAIN)
        memory_bytes = blocks.total_bytes + bytes_of_fastest(mix, &blocks, ceil(group_streams));
    else
        memory_bytes = (blocks.total_bytes + group_bytes) / 2 + group_bytes * spare;

    if (fmax(fmax(memory_bytes, blocks.total_bytes), latency_us) > LARGEST_FIGURE)
        return false;
    *sizing = (Sizing){.configuration = configuration,
                       .round_us = llround(blocks.lasting_seconds * 1e6),
                       .block_bytes = (int64_t)blocks.bytes[0],
                       .memory_bytes = (int64_t)ceil(memory_bytes),
                       .latency_us = llround(latency_us)};
    return true;
}
