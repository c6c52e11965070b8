#include <string.h>

#include "storage/arithmetic.h"
#include "storage/jukebox/flow_shop.h"
#include "storage/jukebox/recovery.h"
#include "storage/jukebox/start_search.h"

static void retime(Situation *situation, bool compacts)
{
    timetable_retime(&situation->timetable, &situation->model, situation->drives, situation->now_us,
                     compacts);
    timetable_stamp(&situation->timetable, &situation->backlog);
}

static void prune(Situation *situation)
{
    backlog_set_deadlines(&situation->backlog);
    timetable_prune(&situation->timetable, true);
}

static bool is_in_time(const Situation *situation, const Request *request)
{
    for (int32_t i = request->claims_done; i < request->claim_count; i++)
    {
        const Piece *piece = request->claims[i].piece;

        if (piece->state != PIECE_DONE &&
            piece->end_us + situation->margin_us > request->start_us + request->claims[i].due_us &&
            drives_for(situation, piece) != 0)
            return false;
    }
    return true;
}

static bool are_all_in_time(const Situation *situation)
{
    for (int32_t i = 0; i < situation->backlog.request_count; i++)
    {
        const Request *request = situation->backlog.requests[i];

        if (request->state == REQUEST_CONFIRMED && !is_in_time(situation, request))
            return false;
    }
    return true;
}

/* Returns the first start of those that may yet wait. */
static int64_t fail_the_unreachable(Situation *situation)
{
    int64_t next_us = NEVER;

    for (int32_t i = 0; i < situation->backlog.request_count; i++)
    {
        Request *request = situation->backlog.requests[i];

        if (request->state != REQUEST_CONFIRMED ||
            unreachable_medium(situation, request) == NO_MEDIUM)
            continue;
        if (request->start_us <= situation->now_us)
            request->state = REQUEST_FAILED;
        else
            next_us = min64(next_us, request->start_us);
    }
    return next_us;
}

/* A medium that was found in a drive has no steps yet, and may need only to be put away. */
static void end_every_visit(Situation *situation)
{
    timetable_reopen(&situation->timetable);

    Shop *shop = shop_open(situation, &situation->timetable, NULL, 0, &(ShopRules){0});

    flow_shop_solve(shop, STRATEGY_EDF);

    Timetable whole = shop_timetable(shop);

    shop_close(shop);
    timetable_replace(&situation->timetable, &whole);
}

static bool displace_the_late(Situation *situation)
{
    bool is_any_late = false;

    retime(situation, true);
    for (int32_t i = 0; i < situation->backlog.request_count; i++)
    {
        Request *request = situation->backlog.requests[i];

        if (request->state == REQUEST_CONFIRMED && !is_in_time(situation, request))
        {
            request->state = REQUEST_DISPLACED;
            is_any_late = true;
        }
    }
    prune(situation);
    retime(situation, true);
    return is_any_late;
}

static void refit(Situation *situation, Request *request)
{
    Proposal proposal = propose_start(situation, request);

    request->state = proposal.start_us == NEVER ? REQUEST_FAILED : REQUEST_CONFIRMED;
    if (request->state == REQUEST_CONFIRMED)
        timetable_replace(&situation->timetable, &proposal.timetable);
}

static void save_what_can_be_met(Situation *situation)
{
    JukeboxModel corrected = situation->model;
    int64_t margin_us = situation->margin_us;

    situation->margin_us = 0;
    for (int32_t drive = 0; drive < situation->model.drive_count; drive++)
        memset(situation->model.drives[drive].corrections, 0, sizeof(double[TASK_KINDS]));

    bool is_any_displaced = displace_the_late(situation);

    for (int32_t i = 0; i < situation->backlog.request_count; i++)
        if (situation->backlog.requests[i]->state == REQUEST_DISPLACED)
            refit(situation, situation->backlog.requests[i]);

    situation->model = corrected;
    situation->margin_us = margin_us;
    retime(situation, true);
    if (is_any_displaced)
        plan_afresh(situation);
}

static bool keep_order(Situation *situation, bool compacts)
{
    retime(situation, compacts);
    return are_all_in_time(situation);
}

int64_t recover_timetable(Situation *situation)
{
    int64_t next_us = fail_the_unreachable(situation);

    prune(situation);

    /* A new schedule cannot help a transfer that is running, so its success proves too little. */
    if (!keep_order(situation, false) && !keep_order(situation, true) &&
        !(plan_afresh(situation) && keep_order(situation, false)))
        save_what_can_be_met(situation);
    end_every_visit(situation);
    return next_us;
}
