#include "postgres_fe.h"

#include <poll.h>
#include <unistd.h>

#include "portability/instr_time.h"

#include "client/output.h"
#include "client/progress.h"
#include "client/status_line.h"

#define REDRAW_MS 200
#define BAR_WIDTH 20
#define MEGABYTE (1024.0 * 1024)

static char drawn_stage[NAMEDATALEN];
static double drawn_ms, stage_began_ms;

static bool is_wanted(void)
{
    const char *terminal = getenv("TERM");

    return __pg_log_level <= PG_LOG_INFO && isatty(STDERR_FILENO) &&
           (terminal == NULL || strcmp(terminal, "dumb") != 0);
}

static double now_ms(void)
{
    instr_time now;

    INSTR_TIME_SET_CURRENT(now);
    return INSTR_TIME_GET_MILLISEC(now);
}

static void draw(const char *subject, double part, int64 total_bytes)
{
    double elapsed = (drawn_ms - stage_began_ms) / 1000;
    char *name = as_visible(subject);
    char bar[BAR_WIDTH + 1] = "";
    char size[32] = "";
    char left[32] = "";

    memset(bar, '#', (size_t)(part * BAR_WIDTH));
    if (total_bytes > 0)
        snprintf(size, sizeof(size), " of %.1f MB", total_bytes / MEGABYTE);
    if (elapsed >= 1 && part >= 0.01)
    {
        int seconds = (int)(elapsed * (1 - part) / part) + 1;

        snprintf(left, sizeof(left), ", %d:%02d left", seconds / 60, seconds % 60);
    }

    char *line = psprintf("%-11s [%-*s] %3d%%%s%s  %s", drawn_stage, BAR_WIDTH, bar,
                          (int)(part * 100), size, left, name);

    status_line_draw(line);
    pg_free(line);
    pg_free(name);
}

void progress_show(const char *subject, const char *stage, int64 done_bytes, int64 total_bytes)
{
    bool is_new_stage = done_bytes == 0 || strcmp(stage, drawn_stage) != 0;

    if (!is_wanted() || (!is_new_stage && now_ms() - drawn_ms < REDRAW_MS))
        return;
    drawn_ms = now_ms();
    if (is_new_stage)
        stage_began_ms = drawn_ms;
    strlcpy(drawn_stage, stage, sizeof(drawn_stage));
    draw(subject, total_bytes > 0 ? Min((double)done_bytes / total_bytes, 1) : 0, total_bytes);
}

/* The busy connection cannot be asked. If a second one cannot be had, the bar just stands still. */
static void show_task_of(PGconn *connection, const char *subject)
{
    static PGconn *watcher;
    char pid[16];
    PGresult *task;

    if (watcher == NULL)
        watcher = connection_try();
    snprintf(pid, sizeof(pid), "%d", PQbackendPID(connection));
    task = query_try(
        watcher,
        QUERY("SELECT stage, bytes_done, bytes_total FROM reel.progress WHERE pid = $1", pid));
    if (PQntuples(task) == 1)
        progress_show(subject, PQgetvalue(task, 0, 0), strtoi64(PQgetvalue(task, 0, 1), NULL, 10),
                      strtoi64(PQgetvalue(task, 0, 2), NULL, 10));
    PQclear(task);
}

PGresult *progress_follow(PGconn *connection, const char *subject, Query query)
{
    struct pollfd socket = {.fd = PQsocket(connection), .events = POLLIN};
    PGresult *result, *further;

    if (!is_wanted())
        return query_try(connection, query);

    progress_show(subject, "converting", 0, 0);
    (void)PQsendQueryParams(connection, query.sql, query.count, NULL, query.values, NULL, NULL, 0);
    while (PQconsumeInput(connection) && PQisBusy(connection))
        if (poll(&socket, 1, REDRAW_MS) == 0)
            show_task_of(connection, subject);

    result = PQgetResult(connection);
    while ((further = PQgetResult(connection)) != NULL)
        PQclear(further);
    return result;
}
