#include "postgres_fe.h"

#include "common/connect.h"
#include "common/string.h"

#include "client/connection.h"
#include "client/interrupt.h"
#include "client/output.h"
#include "client/status_line.h"

#define INSUFFICIENT_PRIVILEGE "42501"

static const char *database, *host, *port, *user, *password;
static bool never_prompts, always_prompts;

const Option connection_options[] = {
    {"dbname", "DBNAME", "database name, connection string or URI", .value = &database,
     .letter = 'd'},
    {"host", "HOSTNAME", "database server host or socket directory", .value = &host, .letter = 'h'},
    {"port", "PORT", "database server port", .value = &port, .letter = 'p'},
    {"username", "USERNAME", "database user name", .value = &user, .letter = 'U'},
    {"no-password", NULL, "never prompt for a password", .flag = &never_prompts, .letter = 'w'},
    {"password", NULL, "force a password prompt", .flag = &always_prompts, .letter = 'W'},
    {0},
};

static void on_notice(void *file, const PGresult *notice)
{
    result_tell(notice, file);
}

void connection_is_about(PGconn *connection, const char *file)
{
    PQsetNoticeReceiver(connection, on_notice, unconstify(char *, file));
}

/* With the second setting, a conversion stops soon after its client has been killed. */
static void prepare_session(PGconn *connection)
{
    PQclear(PQexec(connection,
                   ALWAYS_SECURE_SEARCH_PATH_SQL "SET client_connection_check_interval = '1 s'"));
}

/* A connection string overrides what comes before dbname, and is overridden by what follows. */
PGconn *connection_try(void)
{
    const char *settings[][2] = {
        {"host", host},
        {"port", port},
        {"user", user},
        {"password", password},
        {"fallback_application_name", "reel"},
        {"keepalives_idle", "30"},
        {"keepalives_interval", "10"},
        {"keepalives_count", "3"},
        {"dbname", database},
        {"client_encoding", "UTF8"},
    };
    const char *keys[lengthof(settings) + 1] = {0};
    const char *values[lengthof(settings) + 1] = {0};
    PGconn *connection;

    for (int i = 0; i < lengthof(settings); i++)
    {
        keys[i] = settings[i][0];
        values[i] = settings[i][1];
    }
    connection = PQconnectdbParams(keys, values, true);
    if (PQstatus(connection) == CONNECTION_OK)
    {
        connection_is_about(connection, NULL);
        prepare_session(connection);
    }
    return connection;
}

/* libpq's own messages have several lines, and nothing in them comes from a file. */
void connection_fail(const PGconn *connection)
{
    status_line_clear();
    pg_log_error("%s", PQerrorMessage(connection));
    exit(STATUS_NO_CONNECTION);
}

static void require_extension(PGconn *connection)
{
    if (query_value(connection, QUERY("SELECT oid FROM pg_extension WHERE extname = 'pg_reel'")))
        return;
    say_error("database \"%s\" does not have the extension pg_reel", PQdb(connection));
    say_hint("Name the one that has it with -d, or run CREATE EXTENSION pg_reel.");
    exit(STATUS_FAILED);
}

PGconn *connection_open(void)
{
    PGconn *connection;

    if (always_prompts && !never_prompts)
        password = simple_prompt("Password: ", false);
    connection = connection_try();
    if (PQstatus(connection) != CONNECTION_OK && PQconnectionNeedsPassword(connection) &&
        password == NULL && !never_prompts)
    {
        password = simple_prompt(psprintf("Password for user %s: ", PQuser(connection)), false);
        PQfinish(connection);
        connection = connection_try();
    }
    if (PQstatus(connection) != CONNECTION_OK)
        connection_fail(connection);
    interrupt_cancels(connection);
    require_extension(connection);
    return connection;
}

bool connection_reset(PGconn *connection)
{
    PQreset(connection);
    interrupt_cancels(connection);

    /* A query would replace libpq's reason for a failure. */
    if (PQstatus(connection) == CONNECTION_OK)
        prepare_session(connection);
    return PQstatus(connection) == CONNECTION_OK;
}

PGresult *query_try(PGconn *connection, Query query)
{
    return PQexecParams(connection, query.sql, query.count, NULL, query.values, NULL, NULL, 0);
}

PGresult *query_rows(PGconn *connection, Query query)
{
    return result_require(connection, query_try(connection, query));
}

void query_do(PGconn *connection, Query query)
{
    PQclear(query_rows(connection, query));
}

char *query_value(PGconn *connection, Query query)
{
    PGresult *rows = query_rows(connection, query);
    char *value =
        PQntuples(rows) == 0 || PQgetisnull(rows, 0, 0) ? NULL : pg_strdup(PQgetvalue(rows, 0, 0));

    PQclear(rows);
    return value;
}

bool result_is_good(const PGresult *result)
{
    return PQresultStatus(result) == PGRES_TUPLES_OK || PQresultStatus(result) == PGRES_COMMAND_OK;
}

bool result_has_state(const PGresult *result, const char *state)
{
    const char *own = PQresultErrorField(result, PG_DIAG_SQLSTATE);

    return own != NULL && strncmp(own, state, strlen(state)) == 0;
}

PGresult *result_require(PGconn *connection, PGresult *result)
{
    const char *severity = PQresultErrorField(result, PG_DIAG_SEVERITY_NONLOCALIZED);

    if (result_is_good(result))
        return result;
    if (severity == NULL)
        connection_fail(connection);
    result_tell(result, NULL);
    if (result_has_state(result, INSUFFICIENT_PRIVILEGE) &&
        PQresultErrorField(result, PG_DIAG_MESSAGE_HINT) == NULL)
        say_hint("reel %s needs the role %s.", command_chosen()->name, command_chosen()->role);
    exit(strcmp(severity, "ERROR") == 0 ? STATUS_FAILED : STATUS_NO_CONNECTION);
}

void result_tell(const PGresult *result, const char *file)
{
    static char *last_hint;
    const char *severity = PQresultErrorField(result, PG_DIAG_SEVERITY_NONLOCALIZED);
    const char *message = PQresultErrorField(result, PG_DIAG_MESSAGE_PRIMARY);
    const char *detail = PQresultErrorField(result, PG_DIAG_MESSAGE_DETAIL);
    const char *hint = PQresultErrorField(result, PG_DIAG_MESSAGE_HINT);
    enum pg_log_level level = PG_LOG_WARNING;

    if (PQresultStatus(result) == PGRES_FATAL_ERROR)
        level = PG_LOG_ERROR;
    else if (severity != NULL && strcmp(severity, "NOTICE") == 0)
        level = PG_LOG_INFO;

    if (file != NULL && strstr(message, file) == NULL)
        say(level, PG_LOG_PRIMARY, "\"%s\": %s", file, message);
    else
        say(level, PG_LOG_PRIMARY, "%s", message);
    if (detail != NULL)
        say(level, PG_LOG_DETAIL, "%s", detail);

    /* A folder may have many files with one fault. */
    if (hint != NULL && (last_hint == NULL || strcmp(hint, last_hint) != 0))
    {
        say(level, PG_LOG_HINT, "%s", hint);
        pg_free(last_hint);
        last_hint = pg_strdup(hint);
    }
}
