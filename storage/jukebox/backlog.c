#include <string.h>

#include "storage/arithmetic.h"
#include "storage/jukebox/backlog.h"

/* Keeps sums of times from overflowing. */
#define FARTHEST_DUE_US (NEVER / 8)

static bool is_sharable(TaskKind kind, const Transfer *transfer)
{
    return kind == TASK_READ && transfer->size > 0 && transfer->extra_us == 0;
}

static int64_t end_offset(const Piece *piece)
{
    return piece->transfer.offset + piece->transfer.size;
}

static int compare_files(const Piece *piece, const StagingUnit *unit)
{
    if (piece->medium != unit->medium)
        return COMPARE(piece->medium, unit->medium);
    if (piece->transfer.data != unit->transfer.data)
        return COMPARE(piece->transfer.data, unit->transfer.data);
    return COMPARE(is_sharable(piece->kind, &piece->transfer),
                   is_sharable(unit->kind, &unit->transfer));
}

/* The place of the first piece of a unit's file that ends after an offset. */
static int32_t find_place(const Backlog *backlog, const StagingUnit *unit, int64_t offset)
{
    int32_t low = 0;
    int32_t high = backlog->piece_count;

    while (low < high)
    {
        int32_t middle = low + (high - low) / 2;
        int order = compare_files(backlog->pieces[middle], unit);

        if (order < 0 || (order == 0 && end_offset(backlog->pieces[middle]) <= offset))
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static Piece *insert_piece(Backlog *backlog, int32_t place, const StagingUnit *unit, int64_t offset,
                           int64_t size)
{
    Piece *piece = WORKSPACE_ARRAY(backlog->workspace, Piece, 1);

    *piece = (Piece){.kind = unit->kind,
                     .medium = unit->medium,
                     .shelf = unit->shelf,
                     .transfer = unit->transfer,
                     .deadline_us = NEVER,
                     .end_us = NEVER};
    piece->transfer.offset = offset;
    piece->transfer.size = size;
    WORKSPACE_MAKE_ROOM(backlog->workspace, backlog->pieces, backlog->piece_count,
                        &backlog->piece_room);
    memmove(&backlog->pieces[place + 1], &backlog->pieces[place],
            (backlog->piece_count++ - place) * sizeof(Piece *));
    backlog->pieces[place] = piece;
    return piece;
}

/* The piece that holds a byte of a unit. It is made if need be. */
static Piece *piece_at(Backlog *backlog, const StagingUnit *unit, int64_t offset)
{
    int32_t place = find_place(backlog, unit, offset);

    if (!is_sharable(unit->kind, &unit->transfer))
        return insert_piece(backlog, place, unit, offset, unit->transfer.size);

    int64_t size = unit->transfer.offset + unit->transfer.size - offset;

    if (place < backlog->piece_count && compare_files(backlog->pieces[place], unit) == 0)
    {
        Piece *next = backlog->pieces[place];

        if (next->transfer.offset <= offset)
            return next;
        size = min64(size, next->transfer.offset - offset);
    }
    return insert_piece(backlog, place, unit, offset, size);
}

static void claim_unit(Backlog *backlog, Request *request, const StagingUnit *unit)
{
    int64_t due_us = max64(min64(unit->due_us, FARTHEST_DUE_US), -FARTHEST_DUE_US);
    int64_t offset = unit->transfer.offset;

    do
    {
        Piece *piece = piece_at(backlog, unit, offset);

        WORKSPACE_MAKE_ROOM(backlog->workspace, request->claims, request->claim_count,
                            &request->claim_room);
        request->claims[request->claim_count++] = (Claim){piece, due_us};
        piece->claim_count++;
        offset = end_offset(piece);
    } while (offset < unit->transfer.offset + unit->transfer.size);
}

void backlog_add(Backlog *backlog, const StagingRequest *asked)
{
    Request *request = WORKSPACE_ARRAY(backlog->workspace, Request, 1);

    *request =
        (Request){.id = asked->id,
                  .state = asked->is_promised ? REQUEST_CONFIRMED : REQUEST_UNSCHEDULED,
                  .earliest_us = min64(asked->earliest_us, NEVER / 2),
                  .latest_us = min64(asked->latest_us, NEVER / 2),
                  .confirm_by_us = min64(asked->confirm_by_us, NEVER),
                  .start_us = asked->is_promised ? min64(asked->latest_us, NEVER / 2) : NEVER};
    if (asked->earliest_us >= NEVER)
        request->state = REQUEST_CHORE;
    WORKSPACE_MAKE_ROOM(backlog->workspace, backlog->requests, backlog->request_count,
                        &backlog->request_room);
    backlog->requests[backlog->request_count++] = request;
    for (int32_t i = 0; i < asked->unit_count; i++)
    {
        backlog->workspace->check_interrupts();
        claim_unit(backlog, request, &asked->units[i]);
    }
}

Request *backlog_find(const Backlog *backlog, int64_t id)
{
    for (int32_t i = 0; i < backlog->request_count; i++)
        if (backlog->requests[i]->id == id)
            return backlog->requests[i];
    return NULL;
}

void backlog_remove(Backlog *backlog, Request *request)
{
    int32_t kept = 0;

    for (int32_t i = 0; i < backlog->request_count; i++)
        if (backlog->requests[i] != request)
            backlog->requests[kept++] = backlog->requests[i];
    backlog->request_count = kept;
    for (int32_t i = 0; i < request->claim_count; i++)
        request->claims[i].piece->claim_count--;
    workspace_release_any(backlog->workspace, request->claims);
    backlog->workspace->release(request);
}

void backlog_sweep(Backlog *backlog)
{
    int32_t kept = 0;

    for (int32_t i = 0; i < backlog->piece_count; i++)
    {
        Piece *piece = backlog->pieces[i];

        if (piece->claim_count > 0 || piece->state == PIECE_RUNNING)
            backlog->pieces[kept++] = piece;
        else
            backlog->workspace->release(piece);
    }
    backlog->piece_count = kept;
}

void backlog_clear(Backlog *backlog)
{
    for (int32_t i = 0; i < backlog->request_count; i++)
    {
        workspace_release_any(backlog->workspace, backlog->requests[i]->claims);
        backlog->workspace->release(backlog->requests[i]);
    }
    for (int32_t i = 0; i < backlog->piece_count; i++)
        backlog->workspace->release(backlog->pieces[i]);
    workspace_release_any(backlog->workspace, backlog->requests);
    workspace_release_any(backlog->workspace, backlog->pieces);
    *backlog = (Backlog){.workspace = backlog->workspace};
}

void backlog_set_deadlines(Backlog *backlog)
{
    for (int32_t i = 0; i < backlog->piece_count; i++)
    {
        backlog->pieces[i]->is_wanted = false;
        backlog->pieces[i]->deadline_us = NEVER;
    }
    for (int32_t i = 0; i < backlog->request_count; i++)
    {
        const Request *request = backlog->requests[i];

        if (request->state != REQUEST_CONFIRMED && request->state != REQUEST_CHORE)
            continue;
        for (int32_t j = 0; j < request->claim_count; j++)
        {
            Piece *piece = request->claims[j].piece;

            piece->is_wanted = true;
            if (request->state == REQUEST_CONFIRMED)
                piece->deadline_us =
                    min64(piece->deadline_us, request->start_us + request->claims[j].due_us);
        }
    }
}

Piece *request_next_piece(Request *request)
{
    for (; request->claims_done < request->claim_count; request->claims_done++)
        if (request->claims[request->claims_done].piece->state != PIECE_DONE)
            return request->claims[request->claims_done].piece;
    return NULL;
}
