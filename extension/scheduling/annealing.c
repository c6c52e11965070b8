#include "extension/scheduling/annealing.h"

#include <math.h>
#include <stdlib.h>

#include "extension/scheduling/relief.h"
#include "storage/arithmetic.h"
#include "storage/dice.h"

#define MAX_SHEETS 128
#define MAX_OFFERS_TIMES_DISKS 200000

/* Every stage visits each cell of each sheet, and the whole hub for each sheet. */
#define STAGES 60
#define MAX_SHEET_CELLS 400000
#define SHEET_CELLS_PER_OFFER 200
#define MAX_HUB_VISITS 1200000
#define HUB_VISITS_PER_RUN 1000

/* What moves may spend, in steps. It grows with the square, so that small line-ups stay quick. */
#define MAX_EFFORT INT64_C(2500000000)
#define EFFORT_PER_PAIR_OF_RUNS 1500
#define STEPS_PER_CALL 20

#define LAST_SOFTNESS 0.02 /* in mean reads */
#define MARGIN 1.5         /* in softnesses: a soft limit is overstepped by about that much */
#define LEAST_BLUR 0.01    /* in softnesses */

/* A run's factor stays where the weights neither overflow nor fail to notice it. */
#define LEAST_EXPONENT 1e-9
#define GREATEST_EXPONENT 100

/* Offers beyond this many times what the disks can read have no hope of a place. */
#define CANDIDATE_LOAD 1.3

#define SHARE_OF_LIKE_RUNS 0.7 /* among those lifted with another */
#define SHORT_RUN_STEPS 16
#define LIFTED 3
#define NOWHERE (-1)

typedef struct Cooling
{
    double first_softness; /* in mean reads */
    double first_heat;     /* in mean values */
    double sharpening;     /* the last share of the stages, in which the blur fades */
} Cooling;

/*
 * Runs of a few grains have few starts, so their plan can be melted and still set again in time.
 * That of longer runs is only softened. The figures are tuned on the paper's workload 2.
 */
static const Cooling melting = {1, 0.03, 0.5};
static const Cooling softening = {0.45, 0.008, 0.25};

/* An offer as a run of reads on its period's sheet. */
typedef struct Run
{
    int32_t offer;
    int32_t sheet;
    int32_t steps;
    int32_t place; /* or NOWHERE */
    double amount;
    double value;
    double factor; /* by which it multiplies a weight at this stage */
} Run;

typedef struct Annealing
{
    Relief relief;
    Run *runs; /* sheet after sheet, the shortest first */
    int32_t run_count;
    int32_t periods[MAX_SHEETS];
    int32_t period_count;
    double mean_amount;
    double mean_value;
    double mean_steps;
    Cooling cooling;
    double price; /* of a unit of penalty: what a marginal offer earns for a read in every round */
    double heat;  /* the loss of value that a move may typically bring */
    int64_t effort;
    Dice dice;
} Annealing;

static int32_t disks_apart(const LineUp *line_up)
{
    return line_up->layout == LAYOUT_FINE ? 1 : line_up->disk_count;
}

static bool offers_are_free(const LineUp *line_up, const Assignment *assignments)
{
    for (int32_t i = 0; i < line_up->offer_count; i++)
    {
        const Offer *offer = &line_up->offers[i];

        if (offer->phase_pinned || offer->disk_count > 0 ||
            offer->priority != line_up->offers[0].priority ||
            offer_reading(line_up, offer, assignments[i].period).rounds > assignments[i].period)
            return false;
    }
    return line_up->fixed_count == 0;
}

/* The sheet for a period, or NOWHERE if there is no room for it. */
static int32_t sheet_for(Annealing *annealing, int64_t period, int64_t max_phases)
{
    int64_t phases = period;

    for (int32_t i = 0; i < annealing->period_count; i++)
    {
        if (annealing->periods[i] == period)
            return i;
        phases += annealing->periods[i];
    }
    if (annealing->period_count == MAX_SHEETS || phases > max_phases)
        return NOWHERE;
    annealing->periods[annealing->period_count] = (int32_t)period;
    return annealing->period_count++;
}

/* Adds an offer to the shares used. Returns false if another stock runs out before disk time. */
static bool disk_time_binds(const LineUp *line_up, const Offer *offer, int64_t period, double *used)
{
    bool binds = true;

    for (Stock stock = 0; stock < STOCK_COUNT; stock++)
        used[stock] += stock_share(line_up, offer, period, stock);
    for (Stock stock = 0; stock < STOCK_COUNT; stock++)
        binds &= used[stock] <= fmax(1, used[STOCK_DISK_TIME]);
    return binds;
}

/* Takes the densest offers as runs. Returns false if they do not suit the method. */
static bool gather_runs(Annealing *annealing, const LineUp *line_up, const Rank *densest,
                        int64_t grain, const Assignment *assignments)
{
    double used[STOCK_COUNT] = {0};
    int64_t cells = min64(MAX_SHEET_CELLS, (int64_t)line_up->offer_count * SHEET_CELLS_PER_OFFER);

    for (int32_t i = 0; i < line_up->offer_count && used[STOCK_DISK_TIME] < CANDIDATE_LOAD; i++)
    {
        const Offer *offer = &line_up->offers[densest[i].index];
        int64_t period = assignments[densest[i].index].period;
        Reading reading = offer_reading(line_up, offer, period);

        if (reading.read_ns > disk_budget_ns(&line_up->model, line_up->round_us))
            continue;

        Run run = {.offer = densest[i].index,
                   .sheet = sheet_for(annealing, period / grain, cells / disks_apart(line_up)),
                   .steps = (int32_t)ceil_div(reading.rounds, grain),
                   .place = NOWHERE,
                   .amount = (double)reading.read_ns,
                   .value = offer_value(offer)};

        if (run.sheet == NOWHERE || !disk_time_binds(line_up, offer, period, used))
            return false;
        if (used[STOCK_DISK_TIME] < 1 || annealing->run_count == 0)
            annealing->price = run.value * (double)period / (double)reading.rounds;
        annealing->runs[annealing->run_count++] = run;
        annealing->mean_amount += (run.amount - annealing->mean_amount) / annealing->run_count;
        annealing->mean_value += (run.value - annealing->mean_value) / annealing->run_count;
        annealing->mean_steps += (run.steps - annealing->mean_steps) / annealing->run_count;
    }
    return annealing->period_count > 0 && annealing->mean_amount > 0;
}

static int compare_runs(const void *left, const void *right)
{
    const Run *a = left;
    const Run *b = right;

    if (a->sheet != b->sheet)
        return COMPARE(a->sheet, b->sheet);
    return a->steps != b->steps ? COMPARE(a->steps, b->steps) : COMPARE(a->offer, b->offer);
}

/* Puts a run at a place, or with NOWHERE lifts it. Returns the gain: value less priced penalty. */
static double set_place(Annealing *annealing, Run *run, int32_t place)
{
    Sheet *sheet = &annealing->relief.sheets[run->sheet];
    double price = annealing->price / sheet->period;
    double gain = 0;

    if (place == run->place)
        return 0;
    if (run->place != NOWHERE)
        gain -= run->value +
                price * sheet_raise(sheet, run->place, run->steps, -run->amount, 1 / run->factor);
    if (place != NOWHERE)
        gain +=
            run->value - price * sheet_raise(sheet, place, run->steps, run->amount, run->factor);
    run->place = place;
    annealing->effort += STEPS_PER_CALL + run->steps;
    return gain;
}

/* The best place for a run near any of some sites, or NOWHERE if none is worth its price. */
static int32_t best_place(Annealing *annealing, const Run *run, const int32_t *sites, int count)
{
    const Sheet *sheet = &annealing->relief.sheets[run->sheet];
    Spot best = {NOWHERE, run->value * sheet->period / annealing->price / (run->factor - 1)};
    int32_t reach = run->steps * 3 / 10 + 2;

    for (int i = 0; i < count; i++)
        best = sheet_lightest(sheet, sites[i], reach, run->steps, best);
    annealing->effort += count * (STEPS_PER_CALL + run->steps + 3 * reach);
    return best.place;
}

/* A run of about the same length as another, and so likely to fit where that one was. */
static Run *run_like(Dice *dice, Run *runs, int32_t count, const Run *other)
{
    int32_t spread = 2 + count / 16;
    int64_t shift = (1 + dice_below(dice, spread)) * (dice_below(dice, 2) == 0 ? 1 : -1);

    return &runs[floor_mod(other - runs + shift, count)];
}

/* Lifts a few runs of one sheet and lays them again; takes that back if it loses too much. */
static void try_move(Annealing *annealing, Run *runs, int32_t count)
{
    Dice *dice = &annealing->dice;
    int lifted = 1 + dice_below(dice, LIFTED);
    Run *moved[LIFTED];
    int32_t origins[LIFTED];
    int32_t sites[LIFTED + 1];
    int site_count = 0;
    double gain = 0;

    for (int i = 0; i < lifted; i++)
    {
        moved[i] = i > 0 && dice_fraction(dice) < SHARE_OF_LIKE_RUNS
                       ? run_like(dice, runs, count, moved[0])
                       : &runs[dice_below(dice, count)];
        origins[i] = moved[i]->place;
        if (origins[i] != NOWHERE)
            sites[site_count++] = origins[i];
        gain += set_place(annealing, moved[i], NOWHERE);
    }

    /* With no holes to choose between, look somewhere new as well. */
    if (site_count < 2)
        sites[site_count++] = dice_below(dice, annealing->relief.sheets[runs->sheet].cell_count);
    for (int i = 0, first = dice_below(dice, lifted); i < lifted; i++)
    {
        Run *run = moved[(first + i) % lifted];

        if (run->place == NOWHERE)
            gain += set_place(annealing, run, best_place(annealing, run, sites, site_count));
    }
    if (gain >= 0 || gain >= annealing->heat * log(1 - dice_fraction(dice)))
        return;

    /* Backwards, so that a run that was drawn twice ends at its first origin. */
    for (int i = lifted - 1; i >= 0; i--)
        set_place(annealing, moved[i], origins[i]);
}

static void run_stage(Annealing *annealing, double limit, double softness, double blur,
                      int64_t effort_per_run)
{
    Relief *relief = &annealing->relief;

    for (int32_t first = 0, count; first < annealing->run_count; first += count)
    {
        Run *runs = &annealing->runs[first];
        Sheet *sheet = &relief->sheets[runs->sheet];

        relief->workspace->check_interrupts();
        for (count = 0; first + count < annealing->run_count && runs[count].sheet == runs->sheet;
             count++)
            runs[count].factor =
                exp(fmin(fmax(runs[count].amount / softness, LEAST_EXPONENT), GREATEST_EXPONENT));
        relief_focus(relief, sheet, limit, softness, blur);
        for (annealing->effort = 0; annealing->effort < effort_per_run * count;)
            try_move(annealing, runs, count);
        relief_publish(relief, sheet, blur);
    }
}

static void cool(Annealing *annealing, double budget_ns)
{
    Cooling cooling = annealing->cooling;
    int64_t effort_per_run = min64(MAX_EFFORT / annealing->run_count,
                                   (int64_t)annealing->run_count * EFFORT_PER_PAIR_OF_RUNS);

    for (int stage = 0; stage < STAGES; stage++)
    {
        double left = 1 - (double)stage / (STAGES - 1);
        double softness = annealing->mean_amount * LAST_SOFTNESS *
                          pow(cooling.first_softness / LAST_SOFTNESS, left);
        double blur = softness * fmax(LEAST_BLUR, fmin(1, left / cooling.sharpening));

        annealing->heat = annealing->mean_value * cooling.first_heat * left;
        run_stage(annealing, budget_ns - MARGIN * softness, softness, blur,
                  effort_per_run / STAGES);
    }
}

/* Moves the plan from the assignments to the relief. */
static void read_plan(Annealing *annealing, int32_t offer_count, int64_t grain,
                      Assignment *assignments)
{
    Relief *relief = &annealing->relief;

    for (int32_t i = 0; i < annealing->run_count; i++)
    {
        Run *run = &annealing->runs[i];
        const Assignment *assignment = &assignments[run->offer];
        const Sheet *sheet = &relief->sheets[run->sheet];
        int32_t phase = (int32_t)(assignment->first_round / grain % sheet->period);

        if (assignment->scheduled)
            set_place(annealing, run,
                      relief_place(relief, sheet, phase, assignment->disk % relief->disk_count));
    }
    for (int32_t i = 0; i < relief->sheet_count; i++)
        relief_publish(relief, &relief->sheets[i],
                       annealing->mean_amount * annealing->cooling.first_softness);
    for (int32_t i = 0; i < offer_count; i++)
        assignments[i].scheduled = false;
}

static void write_proposal(const Annealing *annealing, int64_t grain, Assignment *assignments)
{
    for (int32_t i = 0; i < annealing->run_count; i++)
    {
        const Run *run = &annealing->runs[i];
        const Sheet *sheet = &annealing->relief.sheets[run->sheet];
        Assignment *assignment = &assignments[run->offer];

        if (run->place == NOWHERE)
            continue;
        assignment->scheduled = true;
        assignment->first_round = run->place % sheet->period * grain;
        assignment->disk = relief_disk(&annealing->relief, sheet, run->place);
    }
}

bool propose_by_annealing(const Workspace *workspace, const LineUp *line_up, const Rank *densest,
                          int64_t grain, Assignment *assignments)
{
    if ((int64_t)line_up->offer_count * line_up->disk_count > MAX_OFFERS_TIMES_DISKS)
        return false;

    Annealing annealing = {.runs = WORKSPACE_ARRAY(workspace, Run, line_up->offer_count)};
    bool suits = offers_are_free(line_up, assignments) &&
                 gather_runs(&annealing, line_up, densest, grain, assignments);

    if (suits)
    {
        int32_t disks = disks_apart(line_up);
        int32_t hop = line_up->layout == LAYOUT_COARSE ? (int32_t)(grain % disks) : 0;
        int64_t visits = min64(MAX_HUB_VISITS, (int64_t)annealing.run_count * HUB_VISITS_PER_RUN);

        annealing.cooling = annealing.mean_steps < SHORT_RUN_STEPS ? melting : softening;
        qsort(annealing.runs, (size_t)annealing.run_count, sizeof(Run), compare_runs);
        annealing.relief =
            relief_create(workspace, annealing.periods, annealing.period_count, disks, hop,
                          min64(PROPOSAL_HUB_CELLS, visits / annealing.period_count));
        read_plan(&annealing, line_up->offer_count, grain, assignments);
        cool(&annealing, (double)disk_budget_ns(&line_up->model, line_up->round_us));
        write_proposal(&annealing, grain, assignments);
        relief_destroy(&annealing.relief);
    }
    workspace->release(annealing.runs);
    return suits;
}
