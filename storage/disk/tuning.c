#include <math.h>

#include "storage/disk/pool.h"
#include "storage/disk/tuning.h"
#include "storage/disk/volume.h"

/* From a request to the first round in which it can read, at worst: reel.first_bookable_round. */
#define BOOKING_LEAD_US (ROUND_US + ROUND_US / 10)

/* By default a clip may be read ahead by two seconds: reel.read_ahead_on. */
#define USUAL_READ_AHEAD_ROUNDS 2

/* What reel.check_choices and reel.check_disks allow. */
#define LONGEST_STRIDE 60
#define LONGEST_WAY_BACK_US 125000

/* No pool could hold more, and sums of these cannot overflow. */
#define LARGEST_UNIT_BYTES 1e10

/* What one disk of a cluster reads of a unit, for each class of a mix. */
typedef struct Pieces
{
    int64_t bytes[MOST_STREAM_CLASSES];
    int64_t memory_bytes; /* of all the streams */
} Pieces;

static int64_t units_held(const ArrayShape *shape, int32_t stride, int64_t unit_bytes)
{
    double ahead = shape->read_ahead_bytes == USUAL_READ_AHEAD
                       ? (double)USUAL_READ_AHEAD_ROUNDS / stride
                       : (double)shape->read_ahead_bytes / (double)unit_bytes;

    /* One plays while one is read. With read-ahead, a round plays from two. */
    return ahead == 0 ? 2 : 3 + (int64_t)ceil(ahead);
}

static bool cut_pieces(const ArrayShape *shape, const Mix *mix, int32_t stride, Pieces *pieces)
{
    pieces->memory_bytes = 0;
    for (int32_t i = 0; i < mix->class_count; i++)
    {
        /* unit_map_cut gives up a hundredth. */
        double unit_bytes = (double)mix->classes[i].rate / 8 * stride * 1.01;
        int64_t padded;

        if (unit_bytes > LARGEST_UNIT_BYTES)
            return false;
        pieces->bytes[i] = round_up_to_block((int64_t)ceil(unit_bytes / shape->cluster_size));
        padded = pieces->bytes[i] * shape->cluster_size;
        pieces->memory_bytes += mix->classes[i].streams * units_held(shape, stride, padded) *
                                pages_for(padded) * PAGE_BYTES;
    }
    return true;
}

static int32_t lane_sets(const ArrayShape *shape, int32_t stride)
{
    return shape->clusters * stride;
}

/*
 * A stream is refused only if no set has room for it. That cannot be if the sets would hold all the
 * streams at the highest cost, or if an even share of the others leaves room for the costliest.
 */
static bool always_fits(const ArrayShape *shape, const Mix *mix, const Pieces *pieces,
                        const Discipline *discipline)
{
    DiskModel booked = booking_model(discipline, &shape->model, true);
    int64_t budget_ns = disk_budget_ns(&booked, ROUND_US);
    int64_t costliest_ns = disk_read_ns(&booked, pieces->bytes[0]);
    int32_t sets = lane_sets(shape, discipline->stride);
    double others_ns = -(double)costliest_ns;

    if (costliest_ns > budget_ns)
        return false;
    for (int32_t i = 0; i < mix->class_count; i++)
        others_ns += (double)disk_read_ns(&booked, pieces->bytes[i]) * mix->classes[i].streams;
    return mix->streams <= sets * (budget_ns / costliest_ns) ||
           others_ns / sets <= (double)(budget_ns - costliest_ns);
}

/* Zero if none fit. A group without a stream would be of no use. */
static int32_t most_sweeps(const ArrayShape *shape, const Mix *mix, const Pieces *pieces,
                           int32_t stride, int32_t regions)
{
    int32_t useful = (mix->streams - 1) / lane_sets(shape, stride) + 1;
    int32_t sweeps = useful < MOST_SUBCYCLES ? useful : MOST_SUBCYCLES;

    for (sweeps = technique_has_groups(shape->technique) ? sweeps : 1; sweeps > 0; sweeps--)
    {
        Discipline discipline = discipline_of(shape->technique, stride, sweeps * stride, regions);

        if (always_fits(shape, mix, pieces, &discipline))
            break;
    }
    return sweeps;
}

static bool are_coprime(int32_t one, int32_t other)
{
    for (int32_t factor = 2; factor <= one && factor <= other; factor++)
        if (one % factor == 0 && other % factor == 0)
            return false;
    return true;
}

static void survey_regions(const ArrayShape *shape, const Mix *mix, int32_t stride, int32_t regions,
                           const Pieces *pieces, Findings *findings)
{
    int32_t turns = discipline_of(shape->technique, stride, 0, regions).regions.turns;
    int32_t rotation = shape->rotates ? shape->clusters : 1;
    int32_t sweeps = most_sweeps(shape, mix, pieces, stride, regions);
    int32_t groups = technique_has_groups(shape->technique) ? sweeps * stride : mix->streams;

    /* With a common factor, a clip would come by only some of the sets. */
    if (sweeps == 0 || !are_coprime(rotation, turns))
        return;
    consider(findings,
             &(Sizing){.configuration = {shape->technique, regions, groups, COARSE_GRAIN},
                       .round_us = stride * ROUND_US,
                       .block_bytes = pieces->bytes[0] * shape->cluster_size,
                       .memory_bytes = pieces->memory_bytes,
                       .latency_us = BOOKING_LEAD_US + ROUND_US * stride * rotation * turns});
}

static bool may_have_regions(const ArrayShape *shape)
{
    return technique_has_regions(shape->technique) &&
           (shape->technique == TECHNIQUE_REBECA || shape->model.seek_us <= LONGEST_WAY_BACK_US);
}

static void survey_array(const Survey *survey, const Mix *mix, Findings *findings)
{
    const ArrayShape *shape = &((const ArraySurvey *)survey)->shape;
    int32_t most_regions = may_have_regions(shape) ? MOST_REGIONS : 1;
    Pieces pieces = {0};

    for (int32_t stride = 1; stride <= LONGEST_STRIDE && cut_pieces(shape, mix, stride, &pieces);
         stride++)
    {
        survey->check_interrupts();
        for (int32_t regions = 1; regions <= most_regions; regions++)
            if (regions == 1 || regions * stride <= shape->most_region_rounds)
                survey_regions(shape, mix, stride, regions, &pieces, findings);
    }
}

ArraySurvey array_survey(const ArrayShape *shape, void (*check_interrupts)(void))
{
    return (ArraySurvey){{survey_array, check_interrupts}, *shape};
}
