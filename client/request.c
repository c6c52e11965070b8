/* reel request and reel cancel. */
#include "postgres_fe.h"

#include "fe_utils/string_utils.h"

#include "client/connection.h"
#include "client/output.h"
#include "client/reports.h"

#define INVALID_DATETIME_FORMAT "22007"
#define UNDEFINED_OBJECT "42704"
#define DIGITS "0123456789"
#define LOOK_EVERY_US 250000

/* Of a row r of reel.requests. */
#define ANSWER_COLUMNS "id, status, reason, starts_at::timestamptz(0), url, hls_url, " ROW_AS_JSON

enum
{
    COLUMN_ID,
    COLUMN_STATUS,
    COLUMN_REASON,
    COLUMN_START,
    COLUMN_URL,
    COLUMN_HLS_URL,
    COLUMN_JSON
};

static const char *start_at, *deadline, *confirm_within, *pause_budget, *profile;
static bool wants_hls, waits;

/* The call of reel.request, as it is being written. */
typedef struct Call
{
    PGconn *connection;
    PQExpBuffer sql;
} Call;

static void add_sql(Call *call, const char *sql)
{
    appendPQExpBufferStr(call->sql, sql);
}

static void add_text(Call *call, const char *text)
{
    appendStringLiteralConn(call->sql, as_utf8(text), call->connection);
}

/* In a film, 1:30 is a minute and a half. PostgreSQL would take it for an hour and a half. */
static void add_span(Call *call, const char *span)
{
    int minutes = (int)strspn(span, DIGITS);

    if (minutes > 0 && span[minutes] == ':' && strchr(span + minutes + 1, ':') == NULL)
        span = psprintf("%.*s min %s s", minutes, span, span + minutes + 1);
    add_sql(call, "interval ");
    add_text(call, span);
}

static void add_time(Call *call, const char *time)
{
    if (time[0] == '+')
    {
        add_sql(call, "reel.now() + ");
        add_span(call, time + 1);
        return;
    }
    add_sql(call, "timestamptz ");
    add_text(call, time[strspn(time, DIGITS)] == ':' ? psprintf("today %s", time) : time);
}

static void add_argument(Call *call, const char *name, const char *value,
                         void (*add_value)(Call *, const char *))
{
    if (value == NULL)
        return;
    appendPQExpBuffer(call->sql, ", %s => ", name);
    add_value(call, value);
}

/* Where the times of CLIP@START-STOP begin, or NULL. A clip may have such a name itself. */
static const char *times_in(Call *call, const char *part)
{
    const char *at = strrchr(part, '@');

    if (at == NULL || strspn(at + 1, DIGITS "-") == 0 ||
        query_value(call->connection,
                    QUERY("SELECT id FROM reel.clips WHERE name = $1", as_utf8(part))))
        return NULL;
    return at + 1;
}

static void add_cut(Call *call, const char *part)
{
    const char *times = times_in(call, part);

    add_sql(call, "reel.cut(");
    add_text(call, times != NULL ? pnstrdup(part, times - 1 - part) : part);
    if (times != NULL)
    {
        size_t length = strcspn(times, "-");
        const char *stop = times + length + (times[length] == '-');

        add_argument(call, "start", length > 0 ? pnstrdup(times, length) : NULL, add_span);
        add_argument(call, "stop", *stop != '\0' ? stop : NULL, add_span);
    }
    add_sql(call, ")");
}

static PGresult *make_request(PGconn *connection, char **parts)
{
    Call call = {connection, createPQExpBuffer()};
    PGresult *answer;

    add_sql(&call, "SELECT " ANSWER_COLUMNS " FROM reel.request(");
    if (parts[1] == NULL && profile == NULL && times_in(&call, parts[0]) == NULL)
    {
        add_sql(&call, "clip => ");
        add_text(&call, parts[0]);
    }
    else
    {
        for (int i = 0; parts[i] != NULL; i++)
        {
            add_sql(&call, i == 0 ? "parts => ARRAY[" : ", ");
            add_cut(&call, parts[i]);
        }
        add_sql(&call, "]");
    }
    add_argument(&call, "start_at", start_at, add_time);
    add_argument(&call, "deadline", deadline, add_time);
    add_argument(&call, "confirm_within", confirm_within, add_span);
    add_argument(&call, "pause_budget", pause_budget, add_span);
    add_argument(&call, "profile", profile, add_text);
    add_sql(&call, ") AS r");

    answer = query_try(connection, QUERY(call.sql->data));
    if (result_has_state(answer, INVALID_DATETIME_FORMAT))
        fail_on_usage("%s", PQresultErrorField(answer, PG_DIAG_MESSAGE_PRIMARY));
    return result_require(connection, answer);
}

static bool has_status(const PGresult *answer, const char *status)
{
    return strcmp(PQgetvalue(answer, 0, COLUMN_STATUS), status) == 0;
}

/* As in: request 7 is accepted, to start at 20:15. */
static void tell_of(const PGresult *answer, enum pg_log_level level)
{
    bool is_promised = has_status(answer, "accepted");

    say(level, PG_LOG_PRIMARY, "request %s %s%s%s%s", PQgetvalue(answer, 0, COLUMN_ID),
        PQgetvalue(answer, 0, COLUMN_STATUS), is_promised ? ", to start at " : "",
        !is_promised && !PQgetisnull(answer, 0, COLUMN_REASON) ? ": " : "",
        PQgetvalue(answer, 0, is_promised ? COLUMN_START : COLUMN_REASON));
}

static PGresult *await_answer(PGconn *connection, PGresult *answer)
{
    char *id = pg_strdup(PQgetvalue(answer, 0, COLUMN_ID));

    tell_of(answer, PG_LOG_INFO);
    while (has_status(answer, "pending"))
    {
        PQclear(answer);
        pg_usleep(LOOK_EVERY_US);
        answer = query_rows(
            connection,
            QUERY("SELECT " ANSWER_COLUMNS " FROM reel.requests AS r WHERE id = $1", id));
        if (PQntuples(answer) == 0)
            fail("request %s has been deleted", id);
    }
    return answer;
}

static Status run_request(char **parts)
{
    PGconn *connection = connection_open();
    PGresult *answer = make_request(connection, parts);
    Status status = STATUS_DONE;

    if (waits && has_status(answer, "pending"))
        answer = await_answer(connection, answer);
    if (has_status(answer, "rejected"))
        status = STATUS_REJECTED;
    else if (has_status(answer, "failed") || has_status(answer, "cancelled"))
        status = STATUS_FAILED;

    if (status != STATUS_DONE || !output_is_json)
        tell_of(answer, status == STATUS_DONE ? PG_LOG_INFO : PG_LOG_ERROR);
    if (output_is_json)
        print_line("%s", PQgetvalue(answer, 0, COLUMN_JSON));
    else if (status == STATUS_DONE)
        print_line("%s", PQgetvalue(answer, 0, wants_hls ? COLUMN_HLS_URL : COLUMN_URL));
    return status;
}

static bool cancel(PGconn *connection, const char *request)
{
    const char *id = is_number(request)
                         ? request
                         : query_value(connection, QUERY("SELECT id FROM reel.requests"
                                                         " WHERE $1 IN (url, hls_url)",
                                                         as_utf8(request)));
    PGresult *answer;

    if (id == NULL)
    {
        say_error("\"%s\" is not the id or the address of a request", request);
        return false;
    }
    answer =
        query_try(connection, QUERY("SELECT " ANSWER_COLUMNS " FROM reel.cancel($1) AS r", id));
    if (result_has_state(answer, UNDEFINED_OBJECT))
    {
        result_tell(answer, NULL);
        return false;
    }
    result_require(connection, answer);
    if (output_is_json)
        print_line("%s", PQgetvalue(answer, 0, COLUMN_JSON));
    else
        print_line("request %s %s%s", id, has_status(answer, "cancelled") ? "" : "had ended: ",
                   PQgetvalue(answer, 0, COLUMN_STATUS));
    return true;
}

static Status run_cancel(char **requests)
{
    PGconn *connection = connection_open();
    int done = 0, failed = 0;

    for (char **request = requests; *request != NULL; request++)
    {
        if (cancel(connection, *request))
            done++;
        else
            failed++;
    }
    return status_of(done, failed);
}

const Command request_command = {
    .name = "request",
    .summary = "book a clip or a presentation, and print its address",
    .operands = "CLIP[@START-STOP]...",
    .least_operands = 1,
    .most_operands = ANY_NUMBER,
    .options =
        (const Option[]){
            {"start-at", "TIME", "start then, not as soon as possible", .value = &start_at},
            {"deadline", "TIME", "take any start up to then", .value = &deadline},
            {"confirm-within", "SPAN", "the longest wait for an answer (30 s)",
             .value = &confirm_within},
            {"pause-budget", "SPAN", "time for pauses (a tenth of the length)",
             .value = &pause_budget},
            {"profile", "NAME", "play it in this profile", .value = &profile},
            {"hls", NULL, "print the address of the HLS playlist", .flag = &wants_hls},
            {"wait", NULL, "if it is pending, wait for the answer", .flag = &waits},
            {0},
        },
    .notes = "Several clips or cuts play as one stream. START and STOP may each be left out.\n"
             "They and a SPAN are as 90, 1:30, 0:01:30 or 90s. A TIME is as 20:15,\n"
             "\"2031-05-01 20:15\" or +10min.\n\n"
             "  ffplay \"$(reel request sintel)\"\n"
             "  reel request --deadline +5min logo sintel@1:00-1:30 credits@-20\n",
    .role = "reel_requester",
    .run = run_request,
};

const Command cancel_command = {
    .name = "cancel",
    .summary = "end requests, and free what they have booked",
    .operands = "REQUEST...",
    .least_operands = 1,
    .most_operands = ANY_NUMBER,
    .notes = "A REQUEST is an id or an address. That of another role needs reel_admin.\n",
    .role = "reel_requester",
    .run = run_cancel,
};
