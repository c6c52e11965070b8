#include "postgres.h"

#include "lib/stringinfo.h"

#include "bgworker/board.h"
#include "bgworker/conductor/bookmarks.h"
#include "bgworker/query.h"
#include "bgworker/workers.h"

#define LEAST_PAUSE_US (3 * USECS_PER_SEC / 2)

/* The members of a JSON object, as reel.bookmarks has them. */
static StringInfoData members;

static void store(Oid extension)
{
    if (OidIsValid(extension))
        (void)query("SELECT reel.save_bookmarks($1::jsonb)",
                    text_parameter(psprintf("{%s}", members.data)));
}

void bookmarks_save(void)
{
    static int64 saved_us;
    Board *board;

    if (labs(wall_clock_us() - saved_us) < LEAST_PAUSE_US)
        return;
    saved_us = wall_clock_us();

    board = board_read();
    initStringInfo(&members);
    for (BoardStream *s = board->streams; s < board->streams + board->stream_count; s++)
        if (s->kind == BOOKING_REQUEST)
            appendStringInfo(&members, "%s\"%lld\": [%lld, %lld]", members.len > 0 ? ", " : "",
                             (long long)s->subject, (long long)s->bookmark.time_us,
                             (long long)s->bookmark.seek_count);
    if (members.len > 0)
        (void)worker_transact(store);
    pfree(members.data);
    pfree(board);
}
