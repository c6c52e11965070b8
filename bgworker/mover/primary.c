#include "postgres.h"

#include <libpq-fe.h>

#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/latch.h"
#include "utils/wait_event.h"

#include "bgworker/mover/primary.h"
#include "bgworker/settings.h"

/* The primary reads in slack, of which a busy disk has little. */
#define PATIENCE_MS 60000
#define LOOK_EVERY_MS 250

static PGconn *connection;
static PGresult *result;
static bool has_failed;

void primary_disconnect(void)
{
    PQclear(result);
    PQfinish(connection);
    result = NULL;
    connection = NULL;
    has_failed = false;
}

bool primary_has_failed(void)
{
    return has_failed;
}

static void pg_attribute_noreturn() give_up(const char *cause)
{
    char *detail = pchomp(cause);

    primary_disconnect();
    has_failed = true;
    ereport(ERROR, errcode(ERRCODE_CONNECTION_FAILURE),
            errmsg("could not fetch media from the primary"), errdetail_internal("%s", detail),
            errhint("Check reel.primary_conninfo."));
}

/* A promotion must not wait for a primary that has vanished. */
static void await_socket(int event)
{
    int events = WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH | event;

    for (int waited_ms = 0; waited_ms < PATIENCE_MS;)
    {
        int happened = WaitLatchOrSocket(MyLatch, events, PQsocket(connection), LOOK_EVERY_MS,
                                         PG_WAIT_EXTENSION);

        ResetLatch(MyLatch);
        CHECK_FOR_INTERRUPTS();
        if (happened & event)
            return;
        if (!RecoveryInProgress())
            give_up("This server has been promoted.");
        if (happened & WL_TIMEOUT)
            waited_ms += LOOK_EVERY_MS;
    }
    give_up("It did not answer in time.");
}

static void connect_to_primary(void)
{
    /* The first dbname is expanded, and the second overrides what that says. */
    const char *keys[] = {"dbname", "dbname", "fallback_application_name", NULL};
    const char *values[] = {settings.primary_conninfo, settings.database, "pg_reel mover", NULL};
    PostgresPollingStatusType status = PGRES_POLLING_WRITING;

    connection = PQconnectStartParams(keys, values, true);
    while (status != PGRES_POLLING_OK)
    {
        if (status == PGRES_POLLING_FAILED || PQstatus(connection) == CONNECTION_BAD)
            give_up(PQerrorMessage(connection));
        await_socket(status == PGRES_POLLING_READING ? WL_SOCKET_READABLE : WL_SOCKET_WRITEABLE);
        status = PQconnectPoll(connection);
    }
}

static PGresult *next_result(void)
{
    while (PQisBusy(connection))
    {
        await_socket(WL_SOCKET_READABLE);
        if (!PQconsumeInput(connection))
            give_up(PQerrorMessage(connection));
    }
    return PQgetResult(connection);
}

const char *primary_read_units(int64 placement, int32 first_unit, int32 count, int64 *size)
{
    char sql[128];

    /* An interrupt may have left a query under way. */
    if (PQtransactionStatus(connection) != PQTRANS_IDLE)
        primary_disconnect();
    if (connection == NULL)
        connect_to_primary();

    snprintf(sql, sizeof(sql), "SELECT reel.read_units(" INT64_FORMAT ", %d, %d)", placement,
             first_unit, count);
    if (!PQsendQueryParams(connection, sql, 0, NULL, NULL, NULL, NULL, true))
        give_up(PQerrorMessage(connection));
    PQclear(result);
    result = NULL;
    result = next_result();
    PQclear(next_result());

    if (PQresultStatus(result) != PGRES_TUPLES_OK)
        ereport(ERROR, errcode(ERRCODE_IO_ERROR),
                errmsg("the primary could not send placement %lld", (long long)placement),
                errdetail_internal("%s", pchomp(PQresultErrorMessage(result))));
    *size = PQgetlength(result, 0, 0);
    return PQgetisnull(result, 0, 0) ? NULL : PQgetvalue(result, 0, 0);
}
