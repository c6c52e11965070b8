/*
 * reel events, which is also the example of an application that listens.
 *
 * A notification is lost if nobody is connected to hear it. But every event is also a row of
 * reel.events, numbered in commit order. So the table is the truth, and a notification only says
 * that it is worth looking:
 *
 *     1. LISTEN reel
 *     2. read the rows after the last seq that was handled
 *     3. wait for a notification, and go to 2
 *
 * and after a lost connection, connect and go to 1. Nothing is missed, since an event that commits
 * too late for step 2 is notified to a session that is listening already. Nothing comes twice,
 * since only step 2 handles events. The last seq is all the state there is: an application that
 * stores it with the effects of each event can go on after a crash of its own, as --after does.
 */
#include "postgres_fe.h"

#include <poll.h>
#include <signal.h>
#include <unistd.h>

#include "client/connection.h"
#include "client/output.h"

/* A long absence is caught up on in pieces. */
#define BATCH_ROWS 1000

#define FIRST_RETRY_MS 100
#define LONGEST_RETRY_MS 3000

#define NEWEST_SEQ_SQL "SELECT coalesce(max(seq), 0) FROM reel.events"

/* The JSON is the notification's payload, with the time added. */
#define NEXT_EVENTS_SQL                                                                            \
    "SELECT seq, event, id, happened_at::timestamptz(0), nullif(detail, '{}'),"                    \
    "       detail || (to_jsonb(e) - 'detail')"                                                    \
    " FROM reel.events AS e WHERE seq > $1 ORDER BY seq LIMIT " CppAsString2(BATCH_ROWS)

enum
{
    COLUMN_SEQ,
    COLUMN_EVENT,
    COLUMN_ID,
    COLUMN_TIME,
    COLUMN_DETAIL,
    COLUMN_JSON
};

typedef struct Listener
{
    PGconn *connection;
    char last_seq[32];
    char **kinds; /* the events to print; all if it is empty */
    int64 left_to_print;
} Listener;

static const char *after, *count;
static bool stops_at_present;

/* "request" stands for request.accepted, request.finished and the rest. */
static bool is_wanted(const Listener *listener, const char *event)
{
    for (char **kind = listener->kinds; *kind != NULL; kind++)
        if (strcmp(event, *kind) == 0 ||
            (strncmp(event, *kind, strlen(*kind)) == 0 && event[strlen(*kind)] == '.'))
            return true;
    return listener->kinds[0] == NULL;
}

/* Here an application would do its own work. */
static void handle_event(Listener *listener, const PGresult *events, int row)
{
    if (!is_wanted(listener, PQgetvalue(events, row, COLUMN_EVENT)))
        return;
    if (output_is_json)
        print_line("%s", PQgetvalue(events, row, COLUMN_JSON));
    else
        print_line("%s  %s  %s %s%s%s", PQgetvalue(events, row, COLUMN_SEQ),
                   PQgetvalue(events, row, COLUMN_TIME), PQgetvalue(events, row, COLUMN_EVENT),
                   PQgetvalue(events, row, COLUMN_ID),
                   PQgetisnull(events, row, COLUMN_DETAIL) ? "" : "  ",
                   PQgetvalue(events, row, COLUMN_DETAIL));
    listener->left_to_print--;
}

static bool is_connected(const Listener *listener)
{
    return PQstatus(listener->connection) == CONNECTION_OK;
}

/* A query that loses the connection gives no rows. Any other error ends the program. */
static PGresult *ask(Listener *listener, Query query)
{
    PGresult *result = query_try(listener->connection, query);

    return is_connected(listener) ? result_require(listener->connection, result) : result;
}

/* Step 1. */
static void start_listening(Listener *listener)
{
    PQclear(ask(listener, QUERY("LISTEN reel")));
    if (is_connected(listener))
        say_remark("following events after %s", listener->last_seq);
}

/* Step 2. */
static void catch_up(Listener *listener)
{
    int rows;

    do
    {
        PGresult *events = ask(listener, QUERY(NEXT_EVENTS_SQL, listener->last_seq));

        rows = PQntuples(events);
        for (int row = 0; row < rows && listener->left_to_print > 0; row++)
        {
            handle_event(listener, events, row);
            strlcpy(listener->last_seq, PQgetvalue(events, row, COLUMN_SEQ),
                    sizeof(listener->last_seq));
        }
        PQclear(events);
        output_flush();
    } while (rows == BATCH_ROWS && listener->left_to_print > 0);
}

static bool take_notifications(Listener *listener)
{
    PGnotify *notification;
    bool found = false;

    while ((notification = PQnotifies(listener->connection)) != NULL)
    {
        PQfreemem(notification);
        found = true;
    }
    return found;
}

/* Step 3. It looks before it waits, since libpq keeps those that came in during step 2. */
static void await_notification(Listener *listener)
{
    while (is_connected(listener) && !take_notifications(listener))
    {
        struct pollfd watched[] = {{.fd = PQsocket(listener->connection), .events = POLLIN},
                                   {.fd = STDOUT_FILENO}};

        if (poll(watched, lengthof(watched), -1) < 0 && errno != EINTR)
            fail("could not wait for the server: %m");

        /* Whoever read our output has gone, as in "reel events | head -1". */
        if (watched[1].revents != 0)
            (void)raise(SIGPIPE);
        (void)PQconsumeInput(listener->connection);
    }
}

static void reconnect(Listener *listener)
{
    int pause_ms = FIRST_RETRY_MS;
    char *told = pg_strdup("");

    say_warning("the connection was lost; trying again");
    do
    {
        const char *reason = PQerrorMessage(listener->connection);

        /* Once this is more than a restart, each new reason is worth telling. */
        if (pause_ms == LONGEST_RETRY_MS && strcmp(reason, told) != 0)
        {
            pg_log_warning("%s", reason);
            pg_free(told);
            told = pg_strdup(reason);
        }
        pg_usleep(pause_ms * 1000L);
        pause_ms = Min(2 * pause_ms, LONGEST_RETRY_MS);
    } while (!connection_reset(listener->connection));
    pg_free(told);
}

static void follow(Listener *listener)
{
    start_listening(listener);
    catch_up(listener);
    while (listener->left_to_print > 0)
    {
        await_notification(listener);
        if (!is_connected(listener))
        {
            reconnect(listener);
            start_listening(listener);
        }
        catch_up(listener);
    }
}

static Status run_events(char **kinds)
{
    Listener listener = {.kinds = kinds, .last_seq = "0"};

    if (after != NULL && !is_number(after))
        fail_on_usage("--after needs the seq of an event, not \"%s\"", after);
    if (count != NULL && !is_number(count))
        fail_on_usage("--count needs a number, not \"%s\"", count);
    listener.left_to_print = count != NULL ? strtoi64(count, NULL, 10) : PG_INT64_MAX;
    listener.connection = connection_open();

    if (after == NULL && !stops_at_present)
        after = query_value(listener.connection, QUERY(NEWEST_SEQ_SQL));
    if (after != NULL)
        strlcpy(listener.last_seq, after, sizeof(listener.last_seq));

    if (stops_at_present)
        catch_up(&listener);
    else
        follow(&listener);
    if (!is_connected(&listener))
        connection_fail(listener.connection);
    return STATUS_DONE;
}

const Command events_command = {
    .name = "events",
    .summary = "follow what happens, missing nothing",
    .operands = "[EVENT]...",
    .most_operands = ANY_NUMBER,
    .options =
        (const Option[]){
            {"after", "SEQ", "begin after this event, not at the present", .value = &after},
            {"count", "N", "exit after N events", .value = &count},
            {"no-follow", NULL, "print past events, then exit", .flag = &stops_at_present},
            {0},
        },
    .notes = "An EVENT, such as request.finished, or request for all of its kind, limits what is\n"
             "printed. After a lost connection it connects again and catches up.\n"
             "It shows what the role may see.\n",
    .role = "reel_requester",
    .run = run_events,
};
