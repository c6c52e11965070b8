/*
 * The streamer reads the disks in rounds and serves the sockets. It has no connection to the
 * database, and never waits for a lock, a commit or a disk.
 */
#include "postgres.h"

#include <sys/eventfd.h>
#include <sys/resource.h>

#include "postmaster/bgworker.h"
#include "postmaster/postmaster.h"
#include "storage/ipc.h"
#include "utils/guc.h"
#include "utils/memutils.h"

#include "bgworker/delivery/connections.h"
#include "bgworker/delivery/documents.h"
#include "bgworker/delivery/http.h"
#include "bgworker/delivery/viewer.h"
#include "bgworker/recording/recorder.h"
#include "bgworker/streamer/audience.h"
#include "bgworker/streamer/channel.h"
#include "bgworker/streamer/head_start.h"
#include "bgworker/streamer/lane.h"
#include "bgworker/streamer/loop.h"
#include "bgworker/streamer/plans.h"
#include "bgworker/streamer/shared_read.h"
#include "bgworker/streamer/showing.h"
#include "bgworker/streamer/streams.h"
#include "bgworker/streamer/timekeeping.h"
#include "bgworker/streamer/transfer_jobs.h"
#include "bgworker/workers.h"

static struct event *round_timer;

static void take_news(void)
{
    disks_collect();
    if (head_starts_collect())
        http_retry_early();
    transfers_serve();
    if (plans_exchange())
        http_retry_unknown();
    if (documents_collect())
        http_retry_early();
}

static void write_board(void)
{
    Board *board = board_begin_writing();

    board->totals = loop.totals;
    board->rounds_behind = plans_rounds_behind();
    board->connection_count = connections_count();
    disks_write_board(board);
    streams_write_board(board);
    board_end_writing();
}

/* Those that were skipped, and this one if its bytes are due already. */
static int64 late_rounds_up_to(int64 round)
{
    return Max(round - loop.round - 1, 0) + (wall_clock_us() > round * ROUND_US + DUE_WITHIN_US);
}

static void run_round(int64 round)
{
    take_news();
    loop.totals.late_rounds += late_rounds_up_to(round);
    loop.round = round;
    plans_run_round();
    showings_run_round(round);
    channels_run_round(round);
    shared_reads_run_round(round);
    lanes_run_round(round);
    recorders_run_round(round);
    transfers_book_writes();
    disks_sweep(round);
    audiences_run_round();
    http_run_round();
    write_board();
    timekeeping_run_round(round);
}

/*
 * It also goes off in mid-round, when the round's bytes have been released. One who is waiting for
 * a live playlist gets it then, before a further segment can push the first out of a player's
 * reach.
 */
static void on_round_timer(evutil_socket_t fd, short what, void *argument)
{
    int64 now_us = wall_clock_us();

    if (now_us / ROUND_US != loop.round)
        run_round(now_us / ROUND_US);
    else
        http_retry_early();
    loop_set_timer(round_timer, (now_us / DUE_WITHIN_US + 1) * DUE_WITHIN_US);
}

static void on_doorbell(evutil_socket_t fd, short what, void *argument)
{
    eventfd_t rings;

    (void)eventfd_read(fd, &rings);
    take_news();
}

static void on_reload(evutil_socket_t signal, short what, void *argument)
{
    ProcessConfigFile(PGC_SIGHUP);
}

/* A worker that exits with code 0 would never be started again. */
static void on_stop(evutil_socket_t fd, short what, void *argument)
{
    proc_exit(1);
}

static void log_for_libevent(int severity, const char *message)
{
    ereport(severity >= EVENT_LOG_WARN ? LOG : DEBUG1, errmsg("libevent: %s", message));
}

static void watch(int fd_or_signal, short what, event_callback_fn callback)
{
    event_add(loop_new_event(fd_or_signal, (short)(what | EV_PERSIST), callback, NULL), NULL);
}

static void start_loop(void)
{
    struct event_config *config = event_config_new();

    event_set_log_callback(log_for_libevent);
    event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER | EVENT_BASE_FLAG_NO_CACHE_TIME |
                                      EVENT_BASE_FLAG_EPOLL_USE_CHANGELIST);
    loop.base = event_base_new_with_config(config);
    event_config_free(config);
    if (loop.base == NULL)
        ereport(ERROR, errmsg("could not start the event loop"));

    watch(SIGTERM, EV_SIGNAL, on_stop);
    watch(SIGHUP, EV_SIGNAL, on_reload);
    watch(postmaster_alive_fds[POSTMASTER_FD_WATCH], EV_READ, on_stop);
    watch(streamer_doorbell(), EV_READ, on_doorbell);

    loop.round = wall_clock_us() / ROUND_US;
    round_timer = loop_new_event(-1, 0, on_round_timer, NULL);
    loop_set_timer(round_timer, (loop.round + 1) * ROUND_US);
}

/* Each viewer takes a descriptor, and the soft limit is often only 1024. */
static void allow_all_descriptors(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
        return;
    limit.rlim_cur = limit.rlim_max;
    (void)setrlimit(RLIMIT_NOFILE, &limit);
}

void reel_streamer_main(Datum argument)
{
    MemoryContextSwitchTo(TopMemoryContext);
    shared_register_worker(WORKER_STREAMER);
    allow_all_descriptors();
    start_loop();
    BackgroundWorkerUnblockSignals();

    disks_init(streamer_doorbell());
    streams_init();
    viewers_init();
    audiences_init();
    plans_init();
    transfers_recover();
    http_start();

    take_news();
    event_base_dispatch(loop.base);
    proc_exit(1);
}
