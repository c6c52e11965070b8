#include "postgres.h"

#include "miscadmin.h"
#include "port/atomics.h"
#include "storage/shmem.h"

#include "bgworker/board.h"
#include "bgworker/settings.h"
#include "storage/disk/pool.h"

#define MOST_STREAMS 100000

/* Odd while the board is being written. */
static pg_atomic_uint32 *change_count;
static Board *board;

int32 board_most_streams(void)
{
    /* Every stream books a page at least. */
    return (int32)Min(buffer_pool_bytes() / PAGE_BYTES, MOST_STREAMS);
}

static Size board_size(int32 stream_count)
{
    return offsetof(Board, streams) + stream_count * sizeof(BoardStream);
}

Size board_memory_size(void)
{
    return PG_CACHE_LINE_SIZE + board_size(board_most_streams());
}

void board_attach_memory(void)
{
    bool found;
    char *memory = ShmemInitStruct("pg_reel board", board_memory_size(), &found);

    change_count = (pg_atomic_uint32 *)memory;
    board = (Board *)(memory + PG_CACHE_LINE_SIZE);
    if (!found)
    {
        pg_atomic_init_u32(change_count, 0);
        memset(board, 0, board_size(0));
    }
}

Board *board_begin_writing(void)
{
    pg_atomic_fetch_or_u32(change_count, 1);
    board->disk_count = 0;
    board->stream_count = 0;
    return board;
}

void board_end_writing(void)
{
    pg_atomic_fetch_add_u32(change_count, 1);
}

Board *board_read(void)
{
    for (;;)
    {
        uint32 before = pg_atomic_fetch_add_u32(change_count, 0);
        Size size = board_size(board->stream_count);
        Board *copy = palloc(size);

        memcpy(copy, board, size);
        if (before % 2 == 0 && pg_atomic_fetch_add_u32(change_count, 0) == before)
            return copy;
        pfree(copy);
        CHECK_FOR_INTERRUPTS();
        pg_usleep(100);
    }
}
