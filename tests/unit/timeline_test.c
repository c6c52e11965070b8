/* The timeline against a replay of demands, step by step, as demand.h defines them. */
#include <string.h>

#include "extension/scheduling/tally.h"
#include "extension/scheduling/timeline.h"
#include "storage/disk/model.h"
#include "tests/unit/scheduling_support.h"

#define RESOURCES 4
#define HORIZON 1024
#define MOST_DEMANDS 12

typedef struct Drawn
{
    Demand items[MOST_DEMANDS];
    int32_t resources[MOST_DEMANDS][RESOURCES];
    Demands demands;
} Drawn;

typedef struct Replay
{
    int64_t load[RESOURCES][HORIZON];
} Replay;

static void draw(Drawn *drawn, int32_t count, bool may_be_endless)
{
    drawn->demands = (Demands){drawn->items, count};
    for (int32_t i = 0; i < count; i++)
    {
        int32_t first = (int32_t)roll(0, RESOURCES - 1);

        for (int32_t turn = 0; turn < RESOURCES; turn++)
            drawn->resources[i][turn] = (first + turn) % RESOURCES;
        drawn->items[i] = (Demand){.amount = roll(1, 9),
                                   .first_round = roll(0, 60),
                                   .period = roll(1, 40),
                                   .runs = may_be_endless && roll(0, 5) == 0 ? FOREVER : roll(1, 3),
                                   .steps = roll(1, 30),
                                   .stride = roll(1, 3),
                                   .columns = roll(1, 12),
                                   .resources = drawn->resources[i],
                                   .resource_count = (int32_t)roll(1, RESOURCES),
                                   .together = roll(0, 3) == 0};
    }
}

static void replay_run(Replay *replay, const Demand *demand, int64_t round)
{
    for (int64_t step = 0; step < demand->steps && round < HORIZON; step++, round += demand->stride)
        for (int32_t turn = 0; turn < demand->resource_count; turn++)
            if (demand->together || turn == step % demand->columns % demand->resource_count)
                replay->load[demand->resources[turn]][round] += demand->amount;
}

static void replay_all(Replay *replay, Demands demands)
{
    memset(replay, 0, sizeof(*replay));
    for (const Demand *demand = demands.items; demand < demands.items + demands.count; demand++)
        for (int64_t run = 0; run < demand->runs && run * demand->period < HORIZON; run++)
            replay_run(replay, demand, demand->first_round + run * demand->period);
}

static void loads_are_those_of_a_replay(void **state)
{
    for (int trial = 0; trial < 500; trial++)
    {
        int64_t since = roll(0, 200);
        int64_t count = roll(1, 300);
        Drawn drawn;
        Replay replay;

        draw(&drawn, (int32_t)roll(0, MOST_DEMANDS), true);
        replay_all(&replay, drawn.demands);
        for (int32_t resource = 0; resource < RESOURCES; resource++)
        {
            int64_t load[HORIZON] = {0};

            timeline_add(&test_workspace, drawn.demands, resource, since, count, load);
            assert_memory_equal(load, replay.load[resource] + since, count * sizeof(int64_t));
        }
    }
}

#define MOST_TALLIES (2 * RESOURCES * 2 * MOST_DEMANDS)

typedef struct Book
{
    Tally tallies[MOST_TALLIES];
    int64_t changes[MOST_TALLIES][TALLY_ROUNDS];
    int32_t count;
} Book;

static void enter(const Tally *tally, void *context)
{
    Book *book = context;
    Tally *known = book->tallies;

    while (known < book->tallies + book->count &&
           (known->page != tally->page || known->resource != tally->resource ||
            known->spacing != tally->spacing))
        known++;
    if (known == book->tallies + book->count)
        *known =
            (Tally){tally->page, tally->resource, tally->spacing, book->changes[book->count++], 0};
    known->change_count = tally_merge(known, tally, book->changes[known - book->tallies]);
}

static void tallies_give_the_load_of_what_is_not_released(void **state)
{
    static Book book;

    for (int trial = 0; trial < 300; trial++)
    {
        int32_t released = (int32_t)roll(0, MOST_DEMANDS);
        int64_t since = roll(300, 600);
        int64_t count = roll(1, 300);
        Drawn drawn;
        Replay replay;

        draw(&drawn, MOST_DEMANDS, false);
        for (int32_t i = 0; i < MOST_DEMANDS; i++)
            drawn.items[i].first_round += TALLY_ROUNDS - 60;
        replay_all(&replay, (Demands){drawn.items + released, MOST_DEMANDS - released});

        book.count = 0;
        tally_demands(&test_workspace, drawn.demands, enter, &book);
        for (int32_t i = 0; i < released; i++)
            drawn.items[i].amount *= -1;
        tally_demands(&test_workspace, (Demands){drawn.items, released}, enter, &book);

        for (int32_t resource = 0; resource < RESOURCES; resource++)
        {
            int64_t load[HORIZON] = {0};

            timeline_add_booked(&test_workspace, (Booked){{NULL, 0}, book.tallies, book.count},
                                resource, since, count, load);
            assert_memory_equal(load, replay.load[resource] + since, count * sizeof(int64_t));
        }
    }
}

static void a_demand_ends_after_its_last_step(void **state)
{
    for (int trial = 0; trial < 200; trial++)
    {
        int64_t end = 0;
        Drawn drawn;
        Replay replay;

        draw(&drawn, 1, false);
        replay_all(&replay, drawn.demands);
        for (int64_t round = 0; round < HORIZON; round++)
            for (int32_t resource = 0; resource < RESOURCES; resource++)
                if (replay.load[resource][round] > 0)
                    end = round + 1;
        assert_int_equal(demand_end(&drawn.items[0]), end);
    }
}

/* The most that is lacking of a resource in a round in which the wanted demands use it. */
static int64_t lacking(const Replay *wanted, const Replay *booked, Resource resource, int64_t delay)
{
    int64_t most = 0;

    for (int64_t round = 0; round + delay < HORIZON; round++)
    {
        int64_t amount = wanted->load[resource.id][round];
        int64_t lack = amount + booked->load[resource.id][round + delay] - resource.capacity;

        if (amount > 0 && lack > most)
            most = lack;
    }
    return most;
}

static int64_t try_every_delay(const Replay *wanted, const Replay *booked,
                               const Resource *resources, Delays delays)
{
    for (int64_t delay = 0; delay <= delays.longest; delay++)
    {
        int32_t fitting = 0;

        if ((delay + delays.phase) % delays.cycle >= delays.open)
            continue;
        while (fitting < RESOURCES && lacking(wanted, booked, resources[fitting], delay) == 0)
            fitting++;
        if (fitting == RESOURCES)
            return delay;
    }
    return NO_DELAY_FITS;
}

static void the_first_fit_is_the_least_delay_that_works(void **state)
{
    int at_once = 0, much_later = 0, never = 0;

    for (int trial = 0; trial < 600; trial++)
    {
        Delays delays = {roll(0, 250), roll(0, 1) ? 1 : roll(2, 9), roll(0, 8), roll(1, 3)};
        Resource resources[RESOURCES];
        Drawn wanted, booked;
        Replay wanted_load, booked_load;
        Fit fit;

        draw(&wanted, (int32_t)roll(1, 3), false);
        draw(&booked, (int32_t)roll(0, MOST_DEMANDS), true);
        replay_all(&wanted_load, wanted.demands);
        replay_all(&booked_load, booked.demands);
        for (int32_t i = 0; i < RESOURCES; i++)
            resources[i] = (Resource){i, roll(12, 35)};

        fit = timeline_first_fit(&test_workspace, wanted.demands,
                                 (Booked){.demands = booked.demands}, resources, RESOURCES, delays);
        assert_int_equal(fit.delay, try_every_delay(&wanted_load, &booked_load, resources, delays));
        assert_true(delays.cycle > 1 || (fit.missing == 0) == (fit.delay == 0));
        assert_int_equal(fit.missing,
                         lacking(&wanted_load, &booked_load, resources[fit.resource], 0));
        at_once += fit.delay == 0;
        much_later += fit.delay > 64;
        never += fit.delay == NO_DELAY_FITS;
    }
    assert_true(at_once > 10 && much_later > 10 && never > 10);
}

/* Books streams of a rate on the disk of Garofalakis, Özden and Silberschatz until it is full. */
static int streams_on_the_papers_disk(int64_t rate)
{
    const DiskModel model = {.transfer_rate = 40000000, .seek_us = 14000, .latency_us = 9300};
    Resource disk = {0, disk_budget_ns(&model, ROUND_US)};
    Demand stream = {disk_read_ns(&model, rate / 8), 0, 1, 1, 60, 1, 60, &disk.id, 1, false};
    Demand booked[200];
    int32_t count = 0;

    while (count < COUNT_OF(booked) &&
           timeline_first_fit(&test_workspace, (Demands){&stream, 1},
                              (Booked){.demands = {booked, count}}, &disk, 1, (Delays){0, 1, 0, 1})
                   .delay == 0)
        booked[count++] = stream;
    return count;
}

/* Of 1000 - 2 * 14 ms, a stream takes 9.3 + 37.5 ms or 9.3 + 0.72 ms. */
static void a_disk_takes_the_streams_that_equation_1_gives(void **state)
{
    assert_int_equal(streams_on_the_papers_disk(1500000), 20);
    assert_int_equal(streams_on_the_papers_disk(28800), 97);
}

static void transfer_times_are_rounded_against_the_request(void **state)
{
    const DiskModel model = {.transfer_rate = 3};

    assert_int_equal(disk_transfer_ns(&model, 1), 2666666667);
    assert_int_equal(disk_transfer_ns(&model, INT64_MAX), INT64_MAX / 4);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(loads_are_those_of_a_replay),
        scheduling_test(tallies_give_the_load_of_what_is_not_released),
        scheduling_test(a_demand_ends_after_its_last_step),
        scheduling_test(the_first_fit_is_the_least_delay_that_works),
        scheduling_test(a_disk_takes_the_streams_that_equation_1_gives),
        scheduling_test(transfer_times_are_rounded_against_the_request),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
