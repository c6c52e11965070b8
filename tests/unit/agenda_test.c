/* Rounds that are booked to the brim, carried out by a head that moves as the model says. */
#include "storage/disk/agenda.h"
#include "tests/unit/scheduling_support.h"

#define CAPACITY (INT64_C(1) << 30)
#define MOST_JOBS 400
#define ROUNDS 40

typedef struct Head
{
    int64_t position;
    double us;
} Head;

static VolumeSpec draw_volume(Technique technique)
{
    int32_t regions = technique_has_regions(technique) ? (int32_t)roll(1, 6) : 1;

    return (VolumeSpec){.capacity = CAPACITY,
                        .model = {roll(40, 400) * 1000000, roll(2000, 30000), roll(0, 8000)},
                        .discipline = discipline_of(technique, 1, (int32_t)roll(1, 8), regions)};
}

/* Half of all reads lie at an edge of their range, which makes for the longest seeks. */
static int64_t draw_start(Range range, int64_t size)
{
    int64_t last = range.size - size;

    return range.start + (roll(0, 1) ? roll(0, 1) * last : roll(0, last));
}

/* Offers reads as admission would take them, until there is no room. Gives the time booked. */
static int64_t book_round(const VolumeSpec *volume, int64_t round, JobList *jobs)
{
    const Discipline *discipline = &volume->discipline;
    Range region = region_range(discipline->regions, active_region(discipline, round), CAPACITY);
    int64_t booked_ns[MOST_SUBCYCLES] = {0};
    int32_t first = (int32_t)roll(0, discipline->subcycles - 1);

    for (int i = 0; i < MOST_JOBS; i++)
    {
        bool in_region = roll(0, 9) > 0;
        DiskModel model = booking_model(discipline, &volume->model, in_region);
        int32_t subcycle = (int32_t)roll(first, discipline->subcycles - 1);
        int64_t size = roll(1, 40) * BLOCK_BYTES;
        int64_t ns = disk_read_ns(&model, size);
        bool fits = true;
        DiskJob *job;

        for (int32_t j = subcycle; j < discipline->subcycles; j++)
            fits &= booked_ns[j] + ns <= subcycle_budget_ns(discipline, &volume->model, j);
        if (!fits)
            continue;
        for (int32_t j = subcycle; j < discipline->subcycles; j++)
            booked_ns[j] += ns;
        job = malloc(sizeof(DiskJob));
        *job = (DiskJob){.start = draw_start(in_region ? region : (Range){0, CAPACITY}, size),
                         .size = size,
                         .needed_us = round * ROUND_US + subcycle_end_us(discipline, subcycle),
                         .slot = i + 1};
        STAILQ_INSERT_TAIL(jobs, job, link);
    }
    return booked_ns[discipline->subcycles - 1];
}

static void serve(Head *head, const DiskModel *model, const DiskJob *job)
{
    head->us += (double)model->latency_us +
                (double)model->seek_us * (double)llabs(job->start - head->position) / CAPACITY +
                (double)job->size * 8e6 / (double)model->transfer_rate;
    head->position = job->start + job->size;
}

static void replay(Technique technique)
{
    VolumeSpec volume = draw_volume(technique);
    Head head = {0};

    for (int64_t round = 0; round < ROUNDS; round++)
    {
        JobList jobs = STAILQ_HEAD_INITIALIZER(jobs);
        Agenda agenda;

        assert_true(book_round(&volume, round, &jobs) > 0);
        agenda_draw_up(&agenda, &volume, round, &jobs);
        assert_true(agenda.modelled_us <= ROUND_US);
        for (Subcycle *next = agenda.subcycles; next < agenda.subcycles + agenda.subcycle_count;
             next++)
            while (!STAILQ_EMPTY(&next->jobs))
            {
                DiskJob *job = STAILQ_FIRST(&next->jobs);

                if (head.us < (double)next->begins_us)
                    head.us = (double)next->begins_us;
                serve(&head, &volume.model, job);
                assert_true(head.us <= (double)(job->needed_us + 2 * volume.model.seek_us));
                STAILQ_REMOVE_HEAD(&next->jobs, link);
                free(job);
            }
    }
}

/* The way back from a stray, and that across the disk, may fall into the next subcycle. */
static void no_booked_read_is_more_than_two_seeks_late(void **state)
{
    for (Technique technique = TECHNIQUE_SIMPLE; technique <= TECHNIQUE_OREO_GSS; technique++)
        for (int trial = 0; trial < 60; trial++)
            replay(technique);
}

/* Draws up one-block reads at some blocks, and gives those of a subcycle as decimal digits. */
static int order_of(Discipline discipline, int32_t subcycle, const int *blocks, int count)
{
    VolumeSpec volume = {.capacity = INT64_C(10) * BLOCK_BYTES,
                         .model = {100000000, 1000, 1000},
                         .discipline = discipline};
    JobList jobs = STAILQ_HEAD_INITIALIZER(jobs);
    Agenda agenda;
    int digits = 0;

    for (int i = 0; i < count; i++)
    {
        DiskJob *job = malloc(sizeof(DiskJob));

        *job = (DiskJob){.start = (int64_t)blocks[i] * BLOCK_BYTES,
                         .size = BLOCK_BYTES,
                         .needed_us = subcycle_end_us(&discipline, subcycle),
                         .slot = i + 1};
        STAILQ_INSERT_HEAD(&jobs, job, link);
    }
    agenda_draw_up(&agenda, &volume, 0, &jobs);
    assert_int_equal(agenda.subcycles[subcycle].begins_us,
                     subcycle * ROUND_US / discipline.subcycles);
    STAILQ_CONCAT(&jobs, &agenda.subcycles[subcycle].jobs);
    while (!STAILQ_EMPTY(&jobs))
    {
        DiskJob *job = STAILQ_FIRST(&jobs);

        digits = 10 * digits + (int)(job->start / BLOCK_BYTES);
        STAILQ_REMOVE_HEAD(&jobs, link);
        free(job);
    }
    return digits;
}

static void each_technique_has_its_order(void **state)
{
    static const int blocks[] = {9, 4, 1, 7, 3};

    assert_int_equal(order_of(discipline_of(TECHNIQUE_SIMPLE, 1, 0, 1), 2, blocks, 5), 94173);
    assert_int_equal(order_of(discipline_of(TECHNIQUE_GSS, 1, 2, 1), 0, blocks, 5), 13479);
    assert_int_equal(order_of(discipline_of(TECHNIQUE_GSS, 1, 2, 1), 1, blocks, 5), 97341);
    assert_int_equal(order_of(discipline_of(TECHNIQUE_OREO, 1, 0, 2), 0, blocks, 5), 41379);
    assert_int_equal(order_of(discipline_of(TECHNIQUE_OREO_GSS, 1, 2, 2), 1, blocks, 5), 34179);
}

static int regions_in_turn(Technique technique, int32_t stride, int32_t regions)
{
    Discipline discipline = discipline_of(technique, stride, 0, regions);
    int digits = 0;

    for (int64_t round = 0; round < 8; round++)
        digits = 10 * digits + 1 + active_region(&discipline, round);
    return digits;
}

static void rebeca_zigzags_and_oreo_goes_round(void **state)
{
    assert_int_equal(regions_in_turn(TECHNIQUE_REBECA, 1, 3), 12332112);
    assert_int_equal(regions_in_turn(TECHNIQUE_REBECA, 1, 2), 12121212);
    assert_int_equal(regions_in_turn(TECHNIQUE_OREO, 1, 3), 12312312);
    assert_int_equal(regions_in_turn(TECHNIQUE_OREO_GSS, 2, 3), 11223311);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(no_booked_read_is_more_than_two_seeks_late),
        scheduling_test(each_technique_has_its_order),
        scheduling_test(rebeca_zigzags_and_oreo_goes_round),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
