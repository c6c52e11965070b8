/* The server's addresses, the checks that it is there, and its wake-up call. */
#include "postgres.h"

#include <unistd.h>

#include "access/xact.h"
#include "access/xlog.h"
#include "commands/dbcommands.h"
#include "miscadmin.h"
#include "storage/latch.h"
#include "utils/builtins.h"
#include "utils/varlena.h"
#include "utils/wait_event.h"

#include "bgworker/settings.h"
#include "bgworker/shared.h"
#include "extension/server.h"

/* The server takes connections a moment before its workers are up. */
#define STARTUP_PATIENCE_MS 5000
#define STARTUP_POLL_MS 10

PG_FUNCTION_INFO_V1(reel_base_url);
PG_FUNCTION_INFO_V1(reel_require_server);
PG_FUNCTION_INFO_V1(reel_wake_workers);

static const char *public_host(void)
{
    char own_name[256] = "";
    List *hosts;
    const char *host;

    if (!SplitGUCList(pstrdup(settings.listen_addresses), ',', &hosts) || hosts == NIL)
        return "localhost";
    host = linitial(hosts);
    if (strcmp(host, "*") == 0 || strcmp(host, "0.0.0.0") == 0 || strcmp(host, "::") == 0)
        return gethostname(own_name, sizeof(own_name) - 1) == 0 ? pstrdup(own_name) : "localhost";
    return strchr(host, ':') != NULL ? psprintf("[%s]", host) : host;
}

Datum reel_base_url(PG_FUNCTION_ARGS)
{
    int length;

    require_preload();
    if (settings.public_url[0] == '\0')
        PG_RETURN_TEXT_P(cstring_to_text(psprintf("http://%s:%d", public_host(), settings.port)));

    length = (int)strlen(settings.public_url);
    while (settings.public_url[length - 1] == '/')
        length--;
    PG_RETURN_TEXT_P(cstring_to_text_with_len(settings.public_url, length));
}

void require_preload(void)
{
    if (!shared_exists())
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("pg_reel is not in shared_preload_libraries, so it cannot serve"),
                errhint("Add pg_reel to shared_preload_libraries, and restart the server."));
}

void require_streamer(void)
{
    require_preload();
    PreventCommandDuringRecovery("pg_reel's serving functions");
    require_board();
}

void require_board(void)
{
    require_preload();
    if (RecoveryInProgress() && settings.primary_conninfo[0] == '\0' &&
        !shared_streamer_state().running)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("pg_reel does not serve on this standby"),
                errhint("Set reel.primary_conninfo, and restart the server."));
    if (get_database_oid(settings.database, true) != MyDatabaseId)
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("pg_reel serves database \"%s\", not this one", settings.database),
                errhint("Connect to that one, or set reel.database and restart the server."));

    for (int waited_ms = 0; !shared_streamer_state().running; waited_ms += STARTUP_POLL_MS)
    {
        if (waited_ms >= STARTUP_PATIENCE_MS)
            ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                    errmsg("pg_reel's streamer is not running"),
                    errhint("See the server's log. pg_reel needs %d of max_worker_processes.",
                            WORKER_COUNT));
        (void)WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH, STARTUP_POLL_MS,
                        PG_WAIT_EXTENSION);
        ResetLatch(MyLatch);
        CHECK_FOR_INTERRUPTS();
    }
}

Datum reel_require_server(PG_FUNCTION_ARGS)
{
    StreamerState state;

    require_streamer();
    state = shared_streamer_state();
    if (PG_GETARG_BOOL(0) && state.listen_error[0] != '\0')
        ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
                errmsg("pg_reel %s", state.listen_error), errhint(LISTEN_HINT));
    PG_RETURN_VOID();
}

static bool wake_at_commit;

static void on_transaction_event(XactEvent event, void *argument)
{
    /* Nothing runs at COMMIT PREPARED, so the workers would miss it, and a promise with it. */
    if (wake_at_commit && event == XACT_EVENT_PRE_PREPARE)
        ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
                errmsg("cannot PREPARE a transaction that has changed pg_reel's tables"));
    if (wake_at_commit && event == XACT_EVENT_COMMIT)
        shared_count_commit();
    if (event == XACT_EVENT_COMMIT || event == XACT_EVENT_ABORT)
        wake_at_commit = false;
}

Datum reel_wake_workers(PG_FUNCTION_ARGS)
{
    static bool registered;

    if (!registered)
        RegisterXactCallback(on_transaction_event, NULL);
    registered = true;
    wake_at_commit = shared_exists();
    return PointerGetDatum(NULL);
}
