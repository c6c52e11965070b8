/*
 * Replays plans round by round and disk by disk. The checker works from the definitions in the
 * paper and shares no code with the planners.
 */
#include "tests/unit/scheduling_support.h"

#include <string.h>

#include "extension/scheduling/planner.h"

#define HYPERPERIOD 360 /* a multiple of every period drawn, with or without tolerance */
#define MOST_DISKS 6
#define MOST_OFFERS 30
#define MEMORY MOST_DISKS
#define NETWORK (MOST_DISKS + 1)

/* On this disk a byte takes 100 ns, and reads may fill 900 ms of a round. */
#define BYTE_NS 100
#define LATENCY_NS 40000000
#define BUDGET_NS 900000000
static const DiskModel model = {.transfer_rate = 80000000, .seek_us = 50000, .latency_us = 40000};

static const int32_t numbers[] = {0, 1, 2, 3, 4, 5};
static const int32_t backwards[] = {5, 4, 3, 2, 1, 0};

typedef struct Case
{
    LineUp line_up;
    Offer offers[MOST_OFFERS];
    int64_t free_bytes[MOST_DISKS];
    Demand fixed;
    Assignment assignments[MOST_OFFERS];
} Case;

typedef struct Usage
{
    int64_t rounds[HYPERPERIOD][MOST_DISKS + 2];
    int64_t bytes[MOST_DISKS];
} Usage;

static void use(Usage *usage, const Assignment *assignment, int64_t delay, int resource,
                int64_t amount)
{
    for (int64_t start = assignment->first_round; start < HYPERPERIOD; start += assignment->period)
        usage->rounds[(start + delay) % HYPERPERIOD][resource] += amount;
}

static int disk_after(const LineUp *line_up, const Offer *offer, const Assignment *assignment,
                      int64_t by)
{
    if (offer->disk_count > 0)
        return offer->disks[by % offer->disk_count];
    return (int)((assignment->disk + by) % line_up->disk_count);
}

static void replay_offer(Usage *usage, const LineUp *line_up, const Offer *offer,
                         const Assignment *assignment)
{
    int64_t rows = (offer->length + assignment->period - 1) / assignment->period;
    int disks = offer->disk_count > 0 ? offer->disk_count : line_up->disk_count;
    int width = line_up->layout == LAYOUT_FINE ? disks : 1;

    for (int64_t unit = 0; unit < offer->length; unit++)
    {
        /* A matrix is read a whole column at a time, and every column counts as full. */
        int64_t column = offer->conventional ? unit : unit % assignment->period;
        int64_t read_bytes = offer->conventional ? offer->unit_bytes : rows * offer->unit_bytes;

        for (int part = 0; part < width; part++)
        {
            int disk = disk_after(line_up, offer, assignment,
                                  line_up->layout == LAYOUT_COARSE ? column : part);

            usage->bytes[disk] += offer->unit_bytes / width;
            if (unit == column)
                use(usage, assignment, column, disk, LATENCY_NS + read_bytes / width * BYTE_NS);
        }
    }
    for (int64_t round = 0; round < offer->length + offer->hold_rounds; round++)
        use(usage, assignment, round, MEMORY, offer->buffer_bytes);
    for (int64_t round = 0; round < offer->length; round++)
        use(usage, assignment, round, NETWORK, offer->send_rate);
}

static void expect_wishes_kept(const LineUp *line_up, const Offer *offer,
                               const Assignment *assignment)
{
    if (offer->max_period > 0)
        assert_in_range(assignment->period, offer->min_period, offer->max_period);
    else
        assert_int_equal(assignment->period, offer->period);
    assert_int_equal(HYPERPERIOD % assignment->period, 0);
    assert_in_range(assignment->first_round, 0, assignment->period - 1);
    assert_in_range(assignment->disk, 0, line_up->disk_count - 1);
    if (offer->phase_pinned)
        assert_int_equal(assignment->first_round, offer->phase % assignment->period);
    if (offer->disk_count > 0)
        assert_int_equal(assignment->disk, offer->disks[0]);
}

static void expect_no_overrun(const Usage *usage, const LineUp *line_up)
{
    for (int round = 0; round < HYPERPERIOD; round++)
    {
        for (int disk = 0; disk < line_up->disk_count; disk++)
            assert_in_range(usage->rounds[round][disk], 0, BUDGET_NS);
        assert_in_range(usage->rounds[round][MEMORY], 0, line_up->memory_bytes);
        assert_in_range(usage->rounds[round][NETWORK], 0, line_up->network_rate);
    }
    for (int disk = 0; disk < line_up->disk_count; disk++)
        assert_in_range(usage->bytes[disk], 0, line_up->free_bytes[disk]);
}

/* Plans a case, checks the plan, and returns its value. */
static int64_t replay_plan(Case *drawn, PlanMethod method)
{
    static Usage usage;
    const LineUp *line_up = &drawn->line_up;
    const Demand *fixed = &drawn->fixed;
    int64_t value = 0;

    plan_line_up(&test_workspace, line_up, method, drawn->assignments);
    memset(&usage, 0, sizeof(usage));
    for (int64_t step = 0; line_up->fixed_count > 0 && step < fixed->steps; step++)
        use(&usage, &(Assignment){.period = fixed->period, .first_round = fixed->first_round}, step,
            (int)(step % fixed->resource_count), fixed->amount);

    for (int i = 0; i < line_up->offer_count; i++)
    {
        const Offer *offer = &drawn->offers[i];
        const Assignment *assignment = &drawn->assignments[i];

        if (assignment->scheduled)
        {
            expect_wishes_kept(line_up, offer, assignment);
            replay_offer(&usage, line_up, offer, assignment);
            value += (offer->length + offer->period - 1) / offer->period * offer->rate;
        }
        else if (method == PLAN_BEST)
            assert_true(assignment->shortage.kind != SHORT_OF_NOTHING &&
                        assignment->shortage.missing > 0);
    }
    expect_no_overrun(&usage, line_up);
    return value;
}

static Offer random_offer(int64_t beat)
{
    static const int64_t periods[] = {1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60};
    Offer offer = {.period = beat * roll_from(periods)};

    offer.length = beat * roll(1, roll(0, 3) == 0 ? 25 : 5);
    offer.unit_bytes = 60 * roll(2000, 50000); /* divides evenly among any number of disks */
    offer.conventional = roll(0, 3) == 0;
    offer.rate = 8 * offer.unit_bytes;
    offer.size_bytes = offer.length * offer.unit_bytes;
    offer.buffer_bytes = 2 * offer.unit_bytes;
    offer.hold_rounds = roll(0, 3) / 2;
    offer.send_rate = offer.rate;
    return offer;
}

static int64_t random_limit(int64_t low, int64_t high)
{
    return roll(0, 2) == 0 ? roll(low, high) : UNLIMITED;
}

static void draw_case(Case *drawn, Layout layout)
{
    static const int64_t beats[] = {1, 1, 2, 3, 6};
    int64_t beat = roll_from(beats);
    int64_t disk_bytes = random_limit(0, beat * 60000000);
    LineUp *line_up = &drawn->line_up;

    *line_up = (LineUp){.offers = drawn->offers,
                        .layout = layout,
                        .model = model,
                        .round_us = ROUND_US,
                        .free_bytes = drawn->free_bytes};
    line_up->offer_count = (int32_t)roll(0, MOST_OFFERS);
    line_up->disk_count = (int32_t)roll(1, MOST_DISKS);
    line_up->memory_bytes = random_limit(0, 60000000);
    line_up->network_rate = random_limit(0, 240000000);
    line_up->reserve_idle_rounds = roll(0, 4) == 0;
    for (int disk = 0; disk < MOST_DISKS; disk++)
        drawn->free_bytes[disk] = disk_bytes == UNLIMITED ? UNLIMITED : disk_bytes * roll(4, 5) / 4;
    for (int i = 0; i < line_up->offer_count; i++)
        drawn->offers[i] = random_offer(beat);
}

/* All that the server may ask for beyond the paper. */
static void add_wishes(Case *drawn)
{
    LineUp *line_up = &drawn->line_up;
    int32_t disks = line_up->disk_count;

    drawn->fixed = (Demand){BUDGET_NS / 2, roll(0, 8), 9, FOREVER, 7, 1, 7, numbers, disks, false};
    line_up->fixed = &drawn->fixed;
    line_up->fixed_count = (int32_t)roll(0, 1);
    for (int i = 0; i < line_up->offer_count; i++)
    {
        Offer *offer = &drawn->offers[i];

        offer->priority = (int32_t)roll(0, 2);
        offer->phase_pinned = roll(0, 15) == 0;
        offer->phase = roll(0, 1000);
        if (roll(0, 15) == 0)
        {
            offer->disks = &backwards[MOST_DISKS - disks];
            offer->disk_count = line_up->layout == LAYOUT_CLUSTERED ? 1 : (int32_t)roll(1, disks);
        }
        if (offer->period <= 6 || offer->period == 10)
        {
            offer->min_period = offer->period <= 6 ? 1 : 8;
            offer->max_period = offer->period <= 6 ? 6 : 10;
        }
    }
}

static void replay_layout(Layout layout)
{
    int planned = 0;
    int improved = 0;

    for (int trial = 0; trial < 200; trial++)
    {
        Case drawn;

        draw_case(&drawn, layout);

        int64_t paper = replay_plan(&drawn, PLAN_PAPER);
        int64_t best = replay_plan(&drawn, PLAN_BEST);

        assert_true(best >= paper);
        planned += paper > 0;
        improved += best > paper;
        if (trial % 2 == 0)
        {
            add_wishes(&drawn);
            replay_plan(&drawn, PLAN_BEST);
        }
    }

    /* Empty plans would pass every check above. */
    assert_true(planned > 150 && improved > 60);
}

static void clustered_plans_overrun_nothing(void **state)
{
    replay_layout(LAYOUT_CLUSTERED);
}

static void fine_striped_plans_overrun_nothing(void **state)
{
    replay_layout(LAYOUT_FINE);
}

static void coarse_striped_plans_overrun_nothing(void **state)
{
    replay_layout(LAYOUT_COARSE);
}

static void the_papers_coarse_plans_overrun_nothing_for_any_periods(void **state)
{
    for (int trial = 0; trial < 1500; trial++)
    {
        Case drawn;

        draw_case(&drawn, LAYOUT_COARSE);
        drawn.line_up.memory_bytes = UNLIMITED;
        drawn.line_up.network_rate = UNLIMITED;
        replay_plan(&drawn, PLAN_PAPER);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(clustered_plans_overrun_nothing),
        scheduling_test(fine_striped_plans_overrun_nothing),
        scheduling_test(coarse_striped_plans_overrun_nothing),
        scheduling_test(the_papers_coarse_plans_overrun_nothing_for_any_periods),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
