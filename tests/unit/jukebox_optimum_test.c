/*
 * Confirmed starts against the earliest that any schedule allows, found by trying them all: every
 * drive, every order of moves and reads, and any number of visits for a medium. Each request is
 * judged from where the jukebox stands when it arrives, with the promises made before it.
 */
#include "tests/unit/jukebox_checker.h"

#define REQUESTS 4
#define MOST_READS (2 * REQUESTS)
#define MOST_DRIVES 3
#define MEDIA 5
#define SLOT_BYTES 10000000

typedef struct Place
{
    int64_t medium;
    int64_t head;
    int64_t free_us;
    bool is_ejected;
    bool must_read; /* a visit that reads nothing gains nothing */
} Place;

typedef struct Node
{
    Place drives[MOST_DRIVES];
    int64_t robot_free_us;
    int64_t clock_us; /* steps are chosen in the order in which they begin */
    int64_t start_us;
    uint32_t unread;
} Node;

static StagingUnit reads[MOST_READS];
static int64_t deadlines_us[MOST_READS]; /* NEVER for those of the new request */
static int32_t read_count;
static int64_t best_us;

static void explore(const Node *node);

static void try_read(Node node, int32_t drive, int32_t read)
{
    Place *place = &node.drives[drive];
    const Transfer *transfer = &reads[read].transfer;

    if (place->is_ejected || place->free_us < node.clock_us)
        return;
    node.clock_us = place->free_us;
    place->free_us += model_transfer_us(&checker.model, drive, TASK_READ, place->head, transfer);
    place->head = transfer->start_byte + transfer->size;
    place->must_read = false;
    node.unread &= ~(1U << read);
    if (deadlines_us[read] == NEVER)
        node.start_us = max64(node.start_us, place->free_us - reads[read].due_us);
    if (place->free_us <= deadlines_us[read])
        explore(&node);
}

static void try_move(Node node, int32_t drive, TaskKind kind, int64_t medium)
{
    const JukeboxModel *model = &checker.model;
    Place *place = &node.drives[drive];
    bool ejects = kind == TASK_UNLOAD && !place->is_ejected;
    int64_t begin_us = max64(node.robot_free_us,
                             place->free_us + ejects * model_eject_us(model, drive, place->head));

    if (begin_us < node.clock_us)
        return;
    node.clock_us = begin_us;
    node.robot_free_us = begin_us + model_move_us(model, 0, kind, drive, (int32_t)medium);
    *place = (Place){.medium = NO_MEDIUM, .free_us = node.robot_free_us};
    if (kind == TASK_LOAD)
        *place = (Place){.medium = medium,
                         .free_us = node.robot_free_us + model_mount_us(model, drive),
                         .must_read = true};
    explore(&node);
}

/* No read can end before the clock. */
static bool is_beaten(const Node *node)
{
    for (int32_t i = 0; i < read_count; i++)
        if ((node->unread >> i & 1) &&
            node->clock_us >=
                (deadlines_us[i] == NEVER ? best_us + reads[i].due_us : deadlines_us[i]))
            return true;
    return node->start_us >= best_us;
}

static void explore(const Node *node)
{
    uint32_t to_load = 0;

    if (is_beaten(node))
        return;
    if (node->unread == 0)
        best_us = node->start_us;
    for (int32_t i = 0; i < read_count; i++)
        to_load |= (node->unread >> i & 1) << reads[i].medium;
    for (int32_t drive = 0; drive < checker.model.drive_count; drive++)
        if (node->drives[drive].medium != NO_MEDIUM)
            to_load &= ~(1U << node->drives[drive].medium);
    for (int32_t drive = 0; drive < checker.model.drive_count; drive++)
    {
        const Place *place = &node->drives[drive];

        for (int32_t i = 0; i < read_count; i++)
            if ((node->unread >> i & 1) && reads[i].medium == place->medium)
                try_read(*node, drive, i);
        for (int64_t medium = 0; medium < MEDIA && place->medium == NO_MEDIUM; medium++)
            if (to_load >> medium & 1)
                try_move(*node, drive, TASK_LOAD, medium);
        if (place->medium != NO_MEDIUM && !place->must_read)
            try_move(*node, drive, TASK_UNLOAD, place->medium);
    }
}

static bool has_begun(const StagingUnit *unit)
{
    for (int32_t drive = 0; drive < checker.model.drive_count; drive++)
        if (checker.drives[drive].last.kind == TASK_READ &&
            checker.drives[drive].last.transfer.data == unit->transfer.data)
            return true;
    return transfer_of(unit, 0, NEVER) != NULL;
}

static Node present_node(void)
{
    Node node = {.robot_free_us = checker.now_us, .start_us = checker.now_us};

    for (int32_t drive = 0; drive < checker.model.drive_count; drive++)
    {
        const Task *last = &checker.drives[drive].last;
        int64_t free_us = max64(checker.now_us, last->end_us);

        if (last->kind == TASK_LOAD || last->kind == TASK_UNLOAD)
            node.robot_free_us = max64(node.robot_free_us, free_us);
        if (last->kind == TASK_LOAD)
            free_us += model_mount_us(&checker.model, drive);
        node.drives[drive] = (Place){last->kind == TASK_UNLOAD ? NO_MEDIUM : last->medium,
                                     head_after(last), free_us, last->kind == TASK_EJECT, false};
    }
    return node;
}

/* For the request just submitted. */
static int64_t earliest_possible_us(void)
{
    Node node = present_node();

    read_count = 0;
    for (int32_t i = 0; i < checker.contract_count; i++)
    {
        const Contract *contract = &checker.contracts[i];

        for (int32_t j = 0; j < contract->asked.unit_count; j++)
        {
            if (has_begun(&contract->units[j]))
                continue;
            reads[read_count] = contract->units[j];
            deadlines_us[read_count] =
                min64(NEVER, contract->promised_us + reads[read_count].due_us);
            node.unread |= 1U << read_count++;
        }
    }
    best_us = checker.now_us + 3600 * SECOND;
    explore(&node);
    return best_us;
}

static JukeboxModel draw_model(void)
{
    int64_t is_tape = roll(0, 1);
    JukeboxModel model = {.drive_count = (int32_t)roll(1, MOST_DRIVES),
                          .robot_count = 1,
                          .shelf_count = MEDIA,
                          .medium_bytes = (int64_t)MOST_READS * SLOT_BYTES,
                          .wraps = 1,
                          .rewinds = is_tape,
                          .robots = {{EVERY_DRIVE, roll(5, 25) * SECOND, roll(5, 25) * SECOND,
                                      roll(0, 5) * SECOND, true, true}}};

    for (int32_t i = 0; i < model.drive_count; i++)
    {
        int64_t rate = roll(1, 3) * 1000000;

        model.drives[i] = (DriveModel){.rate = rate,
                                       .outer_rate = rate,
                                       .mount_us = is_tape * 5 * SECOND,
                                       .eject_us = is_tape * 5 * SECOND,
                                       .locate_us = is_tape * SECOND,
                                       .stroke_us = is_tape * 20 * SECOND};
    }
    return model;
}

static Contract *submit_any(void)
{
    StagingUnit units[2];

    for (int32_t i = 0; i < COUNT_OF(units); i++)
    {
        int64_t file = 2 * checker.contract_count + i;
        int32_t medium = (int32_t)roll(0, MEDIA - 1);

        units[i] = (StagingUnit){.kind = TASK_READ,
                                 .medium = medium,
                                 .shelf = medium,
                                 .transfer = {.data = file,
                                              .start_byte = file * 3 % MOST_READS * SLOT_BYTES,
                                              .size = roll(SLOT_BYTES / 10, SLOT_BYTES)},
                                 .due_us = i * roll(0, 300) * SECOND};
    }
    return submit((StagingRequest){.latest_us = NEVER,
                                   .confirm_by_us = NEVER,
                                   .units = units,
                                   .unit_count = (int32_t)roll(1, 2)});
}

/* The mean, over requests, of the wait confirmed as a multiple of the least possible. */
static double mean_ratio(bool come_together)
{
    int32_t cases = seed_count(100);
    int32_t exact = 0;
    double worst = 1;
    double sum = 0;

    for (int32_t seed = 0; seed < cases; seed++)
    {
        dice_state = seed;

        JukeboxModel model = draw_model();
        int64_t least_us[REQUESTS];

        open_checker(&model, STRATEGY_AUTO);
        for (int32_t i = 0; i < REQUESTS; i++)
        {
            if (!come_together)
                run_until(checker.now_us + roll(1, 40 * SECOND));
            submit_any();
            least_us[i] = earliest_possible_us() - checker.now_us;
            hear_verdicts();
        }
        close_checker();
        for (int32_t i = 0; i < REQUESTS; i++)
        {
            const Contract *contract = &checker.contracts[i];
            int64_t wait_us = contract->promised_us - contract->arrived_us;
            double ratio = (double)wait_us / (double)least_us[i];

            assert_true(wait_us >= least_us[i]);
            exact += wait_us == least_us[i];
            worst = ratio > worst ? ratio : worst;
            sum += ratio;
        }
    }
    print_message("mean %.4f, worst %.2f; %d of %d are the earliest\n", sum / (cases * REQUESTS),
                  worst, exact, cases * REQUESTS);

    /* A search that never beat a heuristic would prove nothing. */
    assert_true(worst > 1);
    return sum / (cases * REQUESTS);
}

static void auto_is_within_5_percent_for_requests_that_come_together(void **state)
{
    assert_true(mean_ratio(true) <= 1.05);
}

static void auto_is_within_5_percent_for_requests_that_find_it_busy(void **state)
{
    assert_true(mean_ratio(false) <= 1.05);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(auto_is_within_5_percent_for_requests_that_come_together),
        scheduling_test(auto_is_within_5_percent_for_requests_that_find_it_busy),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
