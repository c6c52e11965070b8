#include "extension/scheduling/search.h"

#include <math.h>
#include <string.h>

#include "extension/scheduling/annealing.h"
#include "extension/scheduling/draft.h"
#include "extension/scheduling/ranking.h"
#include "storage/dice.h"

/* What passes and trades may spend: the effort of their drafts, and some for each offer. */
#define EFFORT_FOR_PASSES 700000000
#define EFFORT_FOR_TRADES 150000000
#define EFFORT_PER_OFFER 200

#define OFFERS_PER_TRADE 4 /* a small line-up has few trades worth trying */
#define DROPPED_IN_TRADE 20
#define TRIED_IN_TRADE 40

/* The shares of the array that a core may fill, the most promising first. */
static const double fills[] = {0.96, 0.93, 0.98, 0, 0.9, 1, 0.945, 0.97, 0.86};

typedef enum CoreOrder
{
    BY_BAND_AND_PERIOD,
    BY_COST_AND_PERIOD,
    BY_PERIOD_AND_BAND,
    BY_COST_AND_LENGTH,
    CORE_ORDERS
} CoreOrder;

typedef struct Search
{
    const Workspace *workspace;
    const LineUp *line_up;
    const Assignment *unscheduled;
    const Rank *densest; /* every offer, by priority and then density */
    Rank *order;
    Assignment *trial;
    Assignment *best;
    int64_t effort_left;
    int64_t last_effort; /* of one pass or trade, and so about that of the next */
    Dice dice;
} Search;

static Rank *by_density(const Workspace *workspace, const LineUp *line_up,
                        const Assignment *assignments)
{
    Rank *order = WORKSPACE_ARRAY(workspace, Rank, line_up->offer_count);

    for (int32_t i = 0; i < line_up->offer_count; i++)
    {
        const Offer *offer = &line_up->offers[i];
        double share = 0;

        workspace->check_interrupts();
        for (Stock stock = 0; stock < STOCK_COUNT; stock++)
            share = fmax(share, stock_share(line_up, offer, assignments[i].period, stock));
        order[i] = (Rank){.keys = {offer->priority, offer_value(offer) / share}, .index = i};
    }
    sort_ranks(order, line_up->offer_count);
    return order;
}

/* Offers the first `count` of an order that are not yet scheduled, and returns the effort. */
static int64_t draft_in_order(const Workspace *workspace, const LineUp *line_up, const Rank *order,
                              int32_t count, Assignment *assignments)
{
    Draft *draft = draft_create(workspace, line_up, assignments);

    for (int32_t i = 0; i < count; i++)
        if (!assignments[order[i].index].scheduled)
            draft_offer(draft, order[i].index);

    int64_t effort = draft_effort(draft) + (int64_t)line_up->offer_count * EFFORT_PER_OFFER;

    draft_destroy(draft);
    return effort;
}

static void copy_plan(const Search *search, Assignment *to, const Assignment *from)
{
    memcpy(to, from, sizeof(Assignment) * (size_t)search->line_up->offer_count);
}

static void draft_trial(Search *search, int32_t count)
{
    search->last_effort =
        draft_in_order(search->workspace, search->line_up, search->order, count, search->trial);
    search->effort_left -= search->last_effort;
    keep_better_plan(search->workspace, search->line_up, search->best, search->trial);
}

static bool may_go_on(const Search *search)
{
    return search->last_effort <= search->effort_left &&
           !plan_is_complete(search->line_up, search->best);
}

static int32_t core_size(const Search *search, double fill)
{
    const LineUp *line_up = search->line_up;
    int32_t size = line_up->offer_count;

    for (Stock stock = 0; stock < STOCK_COUNT; stock++)
    {
        double used = fixed_share(line_up, stock);

        for (int32_t i = 0; i < size; i++)
        {
            int32_t index = search->densest[i].index;

            search->workspace->check_interrupts();
            used += stock_share(line_up, &line_up->offers[index], search->unscheduled[index].period,
                                stock);
            if (used > fill)
                size = i;
        }
    }
    return size;
}

static Rank core_rank(const Search *search, int32_t index, CoreOrder order)
{
    const Offer *offer = &search->line_up->offers[index];
    int64_t period = search->unscheduled[index].period;
    Reading reading = offer_reading(search->line_up, offer, period);
    double cost = (double)reading.read_ns;
    double rounds = (double)reading.rounds;

    /* An offer with a pinned phase has little choice, so the others should work around it. */
    double precedence = offer->priority + (offer->phase_pinned ? 0.5 : 0);

    /* Reads within 9% of each other's cost make a nearly level run, if laid end to end. */
    double band = floor(8 * log2(cost));

    switch (order)
    {
        case BY_BAND_AND_PERIOD:
            return (Rank){{precedence, band, (double)-period, rounds}, index};
        case BY_COST_AND_PERIOD:
            return (Rank){{precedence, cost, (double)period, rounds}, index};
        case BY_PERIOD_AND_BAND:
            return (Rank){{precedence, (double)period, band, rounds}, index};
        default:
            return (Rank){{precedence, cost, rounds, (double)-period}, index};
    }
}

static void run_pass(Search *search, int32_t core, CoreOrder order)
{
    for (int32_t i = 0; i < search->line_up->offer_count; i++)
        search->order[i] =
            i < core ? core_rank(search, search->densest[i].index, order) : search->densest[i];
    sort_ranks(search->order, core);
    copy_plan(search, search->trial, search->unscheduled);
    draft_trial(search, search->line_up->offer_count);
}

static void run_passes(Search *search)
{
    int32_t cores[sizeof(fills) / sizeof(fills[0])];

    for (size_t i = 0; i < sizeof(fills) / sizeof(fills[0]); i++)
    {
        cores[i] = core_size(search, fills[i]);

        int orders = cores[i] > 1 ? CORE_ORDERS : 1;

        for (size_t earlier = 0; earlier < i; earlier++)
            if (cores[earlier] == cores[i])
                orders = 0;
        for (int order = 0; order < orders && may_go_on(search); order++)
            run_pass(search, cores[i], (CoreOrder)order);
    }
}

/* Keeps what fits of a proposal, the densest first, and then offers the rest. */
static void draft_proposal(Search *search, Draft *draft, const Assignment *proposal)
{
    for (int32_t i = 0; i < search->line_up->offer_count; i++)
    {
        int32_t index = search->densest[i].index;

        if (proposal[index].scheduled)
            draft_offer_at(draft, index, proposal[index].first_round, proposal[index].disk);
    }
    for (int32_t i = 0; i < search->line_up->offer_count; i++)
        if (!search->trial[search->densest[i].index].scheduled)
            draft_offer(draft, search->densest[i].index);
    keep_better_plan(search->workspace, search->line_up, search->best, search->trial);
}

static void run_annealing(Search *search)
{
    const Workspace *workspace = search->workspace;
    const LineUp *line_up = search->line_up;
    Assignment *proposal = WORKSPACE_ARRAY(workspace, Assignment, line_up->offer_count);

    /* The best plan may come from a search at other periods. */
    for (int32_t i = 0; i < line_up->offer_count; i++)
        proposal[i] = search->best[i].period == search->unscheduled[i].period
                          ? search->best[i]
                          : search->unscheduled[i];
    copy_plan(search, search->trial, search->unscheduled);

    Draft *draft = draft_create_keen(workspace, line_up, search->trial,
                                     PROPOSAL_HUB_CELLS / line_up->disk_count);

    if (propose_by_annealing(workspace, line_up, search->densest, draft_grain(draft), proposal))
        draft_proposal(search, draft, proposal);
    draft_destroy(draft);
    workspace->release(proposal);
}

static Rank trade_rank(Search *search, int32_t index)
{
    const Offer *offer = &search->line_up->offers[index];

    return (Rank){{offer->priority, offer_value(offer) * (1 + dice_fraction(&search->dice) / 5)},
                  index};
}

static void run_trade(Search *search)
{
    int32_t offer_count = search->line_up->offer_count;
    int32_t count = 0;

    copy_plan(search, search->trial, search->best);
    for (int32_t i = 0; i < offer_count && count < TRIED_IN_TRADE; i++)
        if (!search->trial[search->densest[i].index].scheduled &&
            dice_fraction(&search->dice) < 0.25)
            search->order[count++] = trade_rank(search, search->densest[i].index);

    int32_t enough = count + DROPPED_IN_TRADE;

    for (int32_t i = offer_count - 1; i >= 0 && count < enough; i--)
    {
        Assignment *assignment = &search->trial[search->densest[i].index];

        if (assignment->scheduled && dice_fraction(&search->dice) < 0.1)
        {
            assignment->scheduled = false;
            search->order[count++] = trade_rank(search, search->densest[i].index);
        }
    }
    sort_ranks(search->order, count);
    draft_trial(search, count);
}

void search_for_plan(const Workspace *workspace, const LineUp *line_up,
                     const Assignment *unscheduled, Assignment *best)
{
    if (plan_is_complete(line_up, best))
        return;

    Rank *densest = by_density(workspace, line_up, unscheduled);
    Search search = {.workspace = workspace,
                     .line_up = line_up,
                     .unscheduled = unscheduled,
                     .densest = densest,
                     .order = WORKSPACE_ARRAY(workspace, Rank, line_up->offer_count),
                     .trial = WORKSPACE_ARRAY(workspace, Assignment, line_up->offer_count),
                     .best = best,
                     .effort_left = EFFORT_FOR_PASSES};

    run_passes(&search);
    if (!plan_is_complete(line_up, best))
        run_annealing(&search);
    search.effort_left = EFFORT_FOR_TRADES;
    search.last_effort = 0;
    for (int32_t trades = line_up->offer_count / OFFERS_PER_TRADE; trades > 0 && may_go_on(&search);
         trades--)
        run_trade(&search);

    workspace->release(search.trial);
    workspace->release(search.order);
    workspace->release(densest);
}

void top_up_plan(const Workspace *workspace, const LineUp *line_up, Assignment *assignments)
{
    Rank *densest = by_density(workspace, line_up, assignments);

    draft_in_order(workspace, line_up, densest, line_up->offer_count, assignments);
    workspace->release(densest);
}
