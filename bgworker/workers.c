#include "postgres.h"

#include "access/xact.h"
#include "catalog/pg_extension.h"
#include "commands/extension.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "postmaster/bgworker.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "storage/latch.h"
#include "storage/lmgr.h"
#include "tcop/tcopprot.h"
#include "utils/guc.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "bgworker/database.h"
#include "bgworker/query.h"
#include "bgworker/settings.h"
#include "bgworker/workers.h"

static const struct
{
    const char *name;
    int restart_seconds;
    bool runs_on_standby;
} roles[WORKER_COUNT] = {
    [WORKER_CONDUCTOR] = {"conductor", 2, true},  [WORKER_MOVER] = {"mover", 5, true},
    [WORKER_CONVERTER] = {"converter", 2, false}, [WORKER_JUKEBOX] = {"jukebox", 1, false},
    [WORKER_STREAMER] = {"streamer", 1, true},    [WORKER_SCRIBE] = {"scribe", 1, true},
};

const char *worker_name(Worker worker)
{
    return roles[worker].name;
}

bool worker_runs_on_standby(Worker worker)
{
    return roles[worker].runs_on_standby;
}

static void register_worker(Worker which)
{
    bool starts_in_recovery = worker_runs_on_standby(which) && settings.primary_conninfo[0] != '\0';
    BackgroundWorker worker = {
        .bgw_flags = BGWORKER_SHMEM_ACCESS |
                     (which == WORKER_STREAMER ? 0 : BGWORKER_BACKEND_DATABASE_CONNECTION),
        .bgw_start_time =
            starts_in_recovery ? BgWorkerStart_ConsistentState : BgWorkerStart_RecoveryFinished,
        .bgw_restart_time = roles[which].restart_seconds,
        .bgw_library_name = "pg_reel",
    };

    snprintf(worker.bgw_name, BGW_MAXLEN, "pg_reel %s", worker_name(which));
    snprintf(worker.bgw_type, BGW_MAXLEN, "pg_reel %s", worker_name(which));
    snprintf(worker.bgw_function_name, BGW_MAXLEN, "reel_%s_main", worker_name(which));
    RegisterBackgroundWorker(&worker);
}

void workers_register(void)
{
    for (Worker worker = 0; worker < WORKER_COUNT; worker++)
        register_worker(worker);
}

void worker_connect(Worker worker)
{
    static const char *const fixed_settings[][2] = {
        {"search_path", "pg_catalog, pg_temp"},
        {"default_transaction_isolation", "read committed"},
        {"default_transaction_read_only", "off"},
        {"statement_timeout", "0"},
        {"jit", "off"},
        /* Giving up long before the deadlock check means that no user is ever its victim. */
        {"lock_timeout", "50ms"},
    };

    /* die() exits with code 1, after which the postmaster starts the worker again. */
    pqsignal(SIGTERM, die);
    pqsignal(SIGHUP, SignalHandlerForConfigReload);
    BackgroundWorkerUnblockSignals();
    database_connect();
    for (size_t i = 0; i < lengthof(fixed_settings); i++)
        SetConfigOption(fixed_settings[i][0], fixed_settings[i][1], PGC_SUSET, PGC_S_OVERRIDE);
    shared_register_worker(worker);

    /* A DROP DATABASE that began just now found no such worker to stop. */
    if (OidIsValid(MyDatabaseId) && shared_database_state() != DATABASE_PRESUMED)
        proc_exit(1);
}

/* The lock keeps DROP EXTENSION from taking the tables away in the middle of a transaction. */
static Oid hold_extension(void)
{
    Oid extension = get_extension_oid("pg_reel", true);

    if (!OidIsValid(extension))
        return InvalidOid;
    LockDatabaseObject(ExtensionRelationId, extension, 0, AccessShareLock);
    return get_extension_oid("pg_reel", true) == extension ? extension : InvalidOid;
}

static bool work_unless_restoring(void (*work)(Oid extension))
{
    Oid extension = database_is_missing() ? InvalidOid : hold_extension();

    if (OidIsValid(extension) &&
        row_bool(query_with("SELECT reel.is_being_restored()", NULL, 0), 0, 1))
        return false;
    work(extension);
    return true;
}

bool worker_transact(void (*work)(Oid extension))
{
    MemoryContext outer = CurrentMemoryContext;
    volatile bool succeeded = false;

    pgstat_report_activity(STATE_RUNNING, NULL);
    PG_TRY();
    {
        SetCurrentStatementStartTimestamp();
        StartTransactionCommand();
        SPI_connect();
        PushActiveSnapshot(GetTransactionSnapshot());
        succeeded = work_unless_restoring(work);
        PopActiveSnapshot();
        SPI_finish();
        CommitTransactionCommand();
    }
    PG_CATCH();
    {
        HOLD_INTERRUPTS();
        if (geterrcode() != ERRCODE_LOCK_NOT_AVAILABLE)
            EmitErrorReport();
        AbortOutOfAnyTransaction();
        MemoryContextSwitchTo(outer);
        FlushErrorState();
        RESUME_INTERRUPTS();
        succeeded = false;
    }
    PG_END_TRY();

    MemoryContextSwitchTo(outer);
    pgstat_report_stat(false);
    pgstat_report_activity(STATE_IDLE, NULL);
    return succeeded;
}

void worker_sleep(long timeout_ms)
{
    (void)WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, timeout_ms,
                    PG_WAIT_EXTENSION);
    ResetLatch(MyLatch);

    /* A worker has no statement to cancel while it sleeps. */
    QueryCancelPending = false;
    CHECK_FOR_INTERRUPTS();
    if (ConfigReloadPending)
    {
        ConfigReloadPending = false;
        ProcessConfigFile(PGC_SIGHUP);
    }
}

void worker_pause(long span_ms)
{
    TimestampTz until = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), span_ms);
    long left_ms;

    while ((left_ms = TimestampDifferenceMilliseconds(GetCurrentTimestamp(), until)) > 0 &&
           left_ms <= span_ms)
        worker_sleep(left_ms);
}

void worker_idle(uint64 commits_seen, long least_ms, long most_ms)
{
    worker_pause(least_ms);
    if (shared_commit_count() == commits_seen)
        worker_sleep(most_ms - least_ms);
}

void worker_send(Link *link, MessageKind kind, const void *body, Size size)
{
    while (link_send(link, kind, body, size) == SHM_MQ_WOULD_BLOCK)
    {
        wake_streamer();
        worker_sleep(1000);
    }
}
