#include "storage/jukebox/chores.h"
#include "storage/jukebox/flow_shop.h"

static bool is_in_use(const Timetable *timetable, int64_t medium)
{
    for (int32_t i = 0; i < timetable->count; i++)
        if (timetable->steps[i].task.medium == medium)
            return true;
    return false;
}

/* The drives that may take a chore. A transfer cannot be stopped, so one is kept for requests. */
static uint64_t idle_drives(const Situation *situation, const Timetable *base)
{
    uint64_t idle = situation->usable_drives;
    uint64_t on_chores = 0;

    for (int32_t i = 0; i < base->count; i++)
    {
        const Step *step = &base->steps[i];

        idle &= ~drive_bit(step->task.drive);
        if (step->piece != NULL && step->piece->deadline_us == NEVER)
            on_chores |= drive_bit(step->task.drive);
    }
    if (on_chores != 0 && __builtin_popcountll(situation->usable_drives & ~on_chores) <= 1)
        return 0;
    return idle;
}

/* Leaves the timetable, with the chore, in `base` as well. */
static void fit_piece(Situation *situation, Timetable *base, Piece *piece, uint64_t idle)
{
    piece->limit_us = NEVER;

    Shop *shop = shop_open(situation, base, &piece, 1, &(ShopRules){.barred_drives = ~idle});

    if (flow_shop_solve(shop, STRATEGY_EDF))
    {
        Timetable whole = shop_timetable(shop);

        timetable_replace(&situation->timetable, &whole);
    }
    shop_close(shop);
    timetable_clear(base);
    *base = timetable_copy(&situation->timetable);
    timetable_reopen(base);
}

void fit_chores(Situation *situation)
{
    Backlog *backlog = &situation->backlog;
    int32_t next = 0;

    while (next < backlog->request_count && backlog->requests[next]->state != REQUEST_CHORE)
        next++;
    if (next == backlog->request_count)
        return;

    Timetable base = timetable_copy(&situation->timetable);

    backlog_set_deadlines(backlog);
    timetable_reopen(&base);
    for (uint64_t idle = idle_drives(situation, &base); idle != 0 && next < backlog->request_count;
         next++)
    {
        Request *request = backlog->requests[next];
        Piece *piece = request->state == REQUEST_CHORE ? request_next_piece(request) : NULL;

        if (piece == NULL || (drives_for(situation, piece) & idle) == 0 ||
            is_in_use(&base, piece->medium))
            continue;
        fit_piece(situation, &base, piece, idle);
        idle = idle_drives(situation, &base);
    }
    timetable_clear(&base);
}
