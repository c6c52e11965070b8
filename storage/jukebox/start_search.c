#include "storage/jukebox/start_search.h"
#include "storage/arithmetic.h"
#include "storage/jukebox/flow_shop.h"

/* Bisection stops within this part of the wait. The start is then made exact for its schedule. */
#define WAIT_PARTS 512
#define FINEST_STEP_US 1000

#define YIELD_PRICE 2

/* In order of preference: back to front puts unloads off, which suits the next request. */
static const Strategy auto_strategies[] = {STRATEGY_LDL, STRATEGY_LSTL, STRATEGY_ESTF,
                                           STRATEGY_EDF};

#define AUTO_STRATEGIES ((int32_t)(sizeof(auto_strategies) / sizeof(Strategy)))

static const ShopRules paper_rules = {0};

typedef struct StartSearch
{
    Situation *situation;
    const Request *request;
    int64_t *standing_limits; /* by claim: what other requests ask of its piece */
    Piece **pieces;           /* those that the base leaves to be planned */
    int32_t piece_count;
    Timetable base;
    int64_t earliest_us;
    int64_t latest_us; /* falls as proposals are found */
    Shop *shop;
    Job **moving_jobs; /* those whose limits move with the start */
    int32_t moving_count;
    Proposal best;
} StartSearch;

static void set_start(const StartSearch *search, int64_t start_us)
{
    const Request *request = search->request;

    for (int32_t i = 0; i < request->claim_count; i++)
        request->claims[i].piece->limit_us = search->standing_limits[i];
    for (int32_t i = 0; i < request->claim_count; i++)
    {
        Piece *piece = request->claims[i].piece;

        piece->limit_us = min64(piece->limit_us, start_us + request->claims[i].due_us -
                                                     search->situation->margin_us);
    }
}

/* With `tolerates_lateness`, a piece may stay as late as the present timetable has it. */
static void set_standing_limits(Situation *situation, bool tolerates_lateness)
{
    backlog_set_deadlines(&situation->backlog);
    timetable_stamp(&situation->timetable, &situation->backlog);
    for (int32_t i = 0; i < situation->backlog.piece_count; i++)
    {
        Piece *piece = situation->backlog.pieces[i];

        piece->limit_us =
            piece->deadline_us == NEVER ? NEVER : piece->deadline_us - situation->margin_us;
        if (tolerates_lateness && piece->end_us != NEVER)
            piece->limit_us = max64(piece->limit_us, piece->end_us);
    }
}

static StartSearch begin_search(Situation *situation, const Request *request)
{
    const Workspace *workspace = situation->workspace;
    StartSearch search = {
        .situation = situation,
        .request = request,
        .standing_limits = WORKSPACE_ARRAY(workspace, int64_t, request->claim_count),
        .pieces = WORKSPACE_ARRAY(workspace, Piece *, situation->backlog.piece_count),
        .base = {.workspace = workspace},
        .latest_us = request->latest_us,
        .best = {NEVER, {.workspace = workspace}}};

    for (int32_t i = 0; i < request->claim_count; i++)
        search.standing_limits[i] = request->claims[i].piece->limit_us;
    return search;
}

static Proposal end_search(StartSearch *search)
{
    timetable_clear(&search->base);
    search->situation->workspace->release(search->pieces);
    search->situation->workspace->release(search->standing_limits);
    return search->best;
}

/* By the pieces that have an end. A displaced request keeps its start, though that may be past. */
static int64_t first_start_us(const StartSearch *search)
{
    const Request *request = search->request;
    bool is_new = request->state == REQUEST_UNSCHEDULED;
    int64_t start_us =
        is_new ? max64(request->earliest_us, search->situation->now_us) : request->start_us;

    for (int32_t i = 0; i < request->claim_count; i++)
    {
        const Piece *piece = request->claims[i].piece;

        if (piece->end_us != NEVER && (is_new || piece->state != PIECE_DONE))
            start_us = max64(start_us, piece->end_us + search->situation->margin_us -
                                           request->claims[i].due_us);
    }
    return start_us;
}

static void build_on(StartSearch *search, Timetable base)
{
    const Situation *situation = search->situation;

    timetable_replace(&search->base, &base);
    timetable_stamp(&search->base, &situation->backlog);
    search->earliest_us = first_start_us(search);
    set_start(search, search->earliest_us);
    search->piece_count = 0;
    for (int32_t i = 0; i < situation->backlog.piece_count; i++)
    {
        Piece *piece = situation->backlog.pieces[i];

        if (piece->end_us == NEVER && piece->limit_us != NEVER && drives_for(situation, piece) != 0)
            search->pieces[search->piece_count++] = piece;
    }
}

static bool is_claimed(const Request *request, int64_t medium)
{
    for (int32_t i = 0; i < request->claim_count; i++)
        if (request->claims[i].piece->medium == medium)
            return true;
    return false;
}

static void open_shop(StartSearch *search, const ShopRules *rules)
{
    set_start(search, search->earliest_us);

    Shop *shop =
        shop_open(search->situation, &search->base, search->pieces, search->piece_count, rules);

    search->shop = shop;
    search->moving_jobs = WORKSPACE_ARRAY(search->situation->workspace, Job *, shop->job_count);
    search->moving_count = 0;
    for (int32_t i = 0; i < shop->job_count; i++)
        if (is_claimed(search->request, shop->jobs[i].medium))
            search->moving_jobs[search->moving_count++] = &shop->jobs[i];
}

static void close_shop(StartSearch *search)
{
    search->situation->workspace->release(search->moving_jobs);
    shop_close(search->shop);
}

static bool allows_start(const StartSearch *search, Strategy strategy, int64_t start_us)
{
    set_start(search, start_us);
    for (int32_t i = 0; i < search->moving_count; i++)
        shop_reschedule(search->shop, search->moving_jobs[i]);
    return flow_shop_solve(search->shop, strategy);
}

static int64_t step_us(const StartSearch *search, int64_t start_us)
{
    return max64(FINEST_STEP_US, (start_us - search->situation->now_us) / WAIT_PARTS);
}

/* A start so late that no later one would be easier to meet. */
static int64_t ample_start_us(const StartSearch *search)
{
    int64_t last_limit_us = search->earliest_us;
    int64_t least_due_us = 0;

    for (int32_t i = 0; i < search->piece_count; i++)
        if (search->pieces[i]->deadline_us != NEVER)
            last_limit_us = max64(last_limit_us, search->pieces[i]->deadline_us);
    for (int32_t i = 0; i < search->request->claim_count; i++)
        least_due_us = min64(least_due_us, search->request->claims[i].due_us);
    return last_limit_us + (shop_horizon_us(search->shop) - search->situation->now_us) +
           search->situation->margin_us - least_due_us;
}

/* The earliest start found up to `high_us`, or NEVER. */
static int64_t bisect(const StartSearch *search, Strategy strategy, int64_t high_us)
{
    int64_t low_us = search->earliest_us;

    if (high_us < low_us || !allows_start(search, strategy, high_us))
        return NEVER;
    if (high_us == low_us || allows_start(search, strategy, low_us))
        return low_us;
    while (high_us - low_us > step_us(search, high_us))
    {
        int64_t middle_us = low_us + (high_us - low_us) / 2;

        if (allows_start(search, strategy, middle_us))
            high_us = middle_us;
        else
            low_us = middle_us;
    }
    return high_us;
}

/* Takes up what bisection left over: packed tight, the same order gives the exact start. */
static Proposal tighten(const StartSearch *search, Strategy strategy, int64_t start_us)
{
    Situation *situation = search->situation;

    allows_start(search, strategy, start_us);

    Proposal loose = {start_us, shop_timetable(search->shop)};

    if (start_us == search->earliest_us)
        return loose;

    Proposal tight = {.timetable = timetable_copy(&loose.timetable)};

    timetable_retime(&tight.timetable, &situation->model, situation->drives, situation->now_us,
                     true);
    timetable_stamp(&tight.timetable, &situation->backlog);
    tight.start_us = first_start_us(search);

    /* The strategy's own times are kept where possible, for the gaps that they leave. */
    if (allows_start(search, strategy, tight.start_us))
    {
        timetable_clear(&tight.timetable);
        tight.timetable = shop_timetable(search->shop);
    }
    else if (is_baseline(strategy))
    {
        timetable_clear(&tight.timetable);
        return loose;
    }
    timetable_clear(&loose.timetable);
    return tight;
}

/* When the shop's solution would be over if it were packed tight. */
static int64_t makespan_us(const StartSearch *search)
{
    const Situation *situation = search->situation;
    Timetable timetable = shop_timetable(search->shop);
    int64_t end_us = 0;

    timetable_retime(&timetable, &situation->model, situation->drives, situation->now_us, true);
    for (int32_t i = 0; i < timetable.count; i++)
        end_us = max64(end_us, timetable.steps[i].task.end_us);
    timetable_clear(&timetable);
    return end_us;
}

/*
 * Of the strategies that allow a start, as one must, the first; unless another is over sooner by
 * half a switch. In a long queue, time that the robot stands idle is lost to all who come later.
 */
static Strategy choose_strategy(const StartSearch *search, int64_t start_us)
{
    int64_t gain_us = switch_time_us(&search->situation->model, 0) / 2;
    int64_t to_beat_us = NEVER;
    Strategy chosen = auto_strategies[0];

    for (int32_t i = 0; i < AUTO_STRATEGIES; i++)
    {
        if (!allows_start(search, auto_strategies[i], start_us))
            continue;

        int64_t end_us = makespan_us(search);

        if (end_us < to_beat_us)
        {
            to_beat_us = end_us - gain_us;
            chosen = auto_strategies[i];
        }
    }
    return chosen;
}

/* Looks for a start up to `latest_us` with one strategy, or with all of `auto`. */
static void search_shop(StartSearch *search, Strategy strategy, const ShopRules *rules,
                        int64_t latest_us)
{
    const Strategy *strategies = strategy == STRATEGY_AUTO ? auto_strategies : &strategy;
    int32_t count = strategy == STRATEGY_AUTO ? AUTO_STRATEGIES : 1;
    int64_t best_us = NEVER;

    if (latest_us < search->earliest_us)
        return;
    open_shop(search, rules);
    latest_us = min64(latest_us, ample_start_us(search));
    for (int32_t i = 0; i < count; i++)
    {
        int64_t start_us = bisect(search, strategies[i], latest_us);

        if (start_us == NEVER)
            continue;
        best_us = start_us;
        latest_us = start_us - step_us(search, start_us);
    }
    if (best_us != NEVER)
    {
        if (strategy == STRATEGY_AUTO)
            strategy = choose_strategy(search, best_us);
        timetable_clear(&search->best.timetable);
        search->best = tighten(search, strategy, best_us);
    }
    close_shop(search);
}

/* How long a drive would take over the pieces of a medium whose limits are after a time. */
static int64_t work_after_us(const StartSearch *search, int32_t drive, int64_t medium,
                             int64_t time_us)
{
    int64_t work_us = 0;

    for (int32_t i = 0; i < search->piece_count; i++)
    {
        const Piece *piece = search->pieces[i];

        if (piece->medium == medium && piece->limit_us > time_us)
            work_us += model_transfer_us(&search->situation->model, drive, piece->kind,
                                         piece->transfer.start_byte + piece->transfer.offset,
                                         &piece->transfer);
    }
    return work_us;
}

/*
 * Lets the drive with the most work that can wait for some switches put it off. That costs a
 * switch, so it must gain more than one.
 */
static void search_with_yield(StartSearch *search, int64_t switches)
{
    const Situation *situation = search->situation;
    ShopRules rules = {0};
    int64_t most_work_us = 0;
    int64_t price_us = 0;

    set_start(search, search->earliest_us);
    for (int32_t drive = 0; drive < situation->model.drive_count; drive++)
    {
        int64_t switch_us = switch_time_us(&situation->model, drive);
        int64_t after_us = situation->now_us + switches * switch_us;
        int64_t work_us = work_after_us(search, drive, situation->drives[drive].medium, after_us);

        if (work_us <= max64(most_work_us, switch_us))
            continue;
        most_work_us = work_us;
        price_us = YIELD_PRICE * switch_us;
        rules = (ShopRules){.yielding_drives = drive_bit(drive), .yield_after_us = after_us};
    }
    if (most_work_us > 0)
        search_shop(search, STRATEGY_AUTO, &rules,
                    min64(search->latest_us, search->best.start_us - price_us));
}

static void search_afresh(StartSearch *search)
{
    Strategy strategy = search->situation->strategy;

    build_on(search, timetable_copy_running(&search->situation->timetable));
    search_shop(search, strategy, &paper_rules, search->latest_us);
    if (strategy == STRATEGY_AUTO)
        for (int64_t switches = 4; switches <= 64; switches *= 4)
            search_with_yield(search, switches);
}

/* The strategies may fail to find again even the schedule that is being followed. */
static void search_after_timetable(StartSearch *search)
{
    const Situation *situation = search->situation;
    Timetable base = timetable_copy(&situation->timetable);

    timetable_prune(&base, false);
    timetable_reopen(&base);
    timetable_retime(&base, &situation->model, situation->drives, situation->now_us, true);
    build_on(search, base);
    search_shop(search, situation->strategy, &paper_rules, search->latest_us);
}

Proposal propose_start(Situation *situation, const Request *request)
{
    set_standing_limits(situation, true);

    StartSearch search = begin_search(situation, request);

    search_afresh(&search);
    if (search.best.start_us == NEVER &&
        (situation->strategy == STRATEGY_AUTO || request->state == REQUEST_DISPLACED))
        search_after_timetable(&search);
    return end_search(&search);
}

bool is_hopeless(Situation *situation, const Request *request)
{
    for (int32_t i = 0; i < situation->backlog.piece_count; i++)
        situation->backlog.pieces[i]->limit_us = NEVER;

    StartSearch search = begin_search(situation, request);

    build_on(&search, timetable_copy_running(&situation->timetable));
    search_shop(&search, STRATEGY_AUTO, &paper_rules, search.latest_us);
    timetable_clear(&search.best.timetable);
    return end_search(&search).start_us == NEVER;
}

bool plan_afresh(Situation *situation)
{
    const Request nothing = {.earliest_us = situation->now_us, .latest_us = situation->now_us};

    set_standing_limits(situation, false);

    StartSearch search = begin_search(situation, &nothing);

    search_afresh(&search);

    Proposal proposal = end_search(&search);

    if (proposal.start_us != NEVER)
        timetable_replace(&situation->timetable, &proposal.timetable);
    return proposal.start_us != NEVER;
}
