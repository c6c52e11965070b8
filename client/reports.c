#include "postgres_fe.h"

#include "client/connection.h"
#include "client/output.h"
#include "client/reports.h"

/* JSON has every column of the view, and a table only those that people look for. */
typedef struct Report
{
    const char *name;
    const char *title;
    const char *view;
    const char *order;
    const char *columns;
} Report;

static const Report lists[] = {
    {"clips", NULL, "reel.clips", "name",
     "name, nullif(title, name) AS title, length::interval(0), pg_size_pretty(size) AS size,"
     " width || 'x' || height AS picture, array_to_string(tags, ', ') AS tags"},
    {"programs", NULL, "reel.on_air", "program", "program, clip, period, next_start, url"},
    {"channels", NULL, "reel.channel_addresses", "channel", "channel, url, hls_url"},
    {"requests", NULL, "reel.requests", "id",
     "id, status, coalesce(clip, '(presentation)') AS clip, starts_at::timestamptz(0), reason"},
};

static const Report sections[] = {
    {"server", "Memory and bandwidth", "reel.server", "1",
     "pg_size_pretty(buffer_pool) AS memory, pg_size_pretty(memory_booked) AS booked,"
     " pg_size_pretty(memory_used) AS used, round(network_rate / 1e6, 1) AS \"network Mb/s\","
     " round(network_booked / 1e6, 1) AS \"booked Mb/s\""},
    {"disks", "Disks", "reel.disks", "disk_array, disk",
     "disk_array AS array, disk, state, pg_size_pretty(capacity) AS capacity,"
     " pg_size_pretty(free) AS free,"
     " round(100 * extract(epoch FROM booked) / nullif(extract(epoch FROM bookable), 0))"
     " AS \"booked %\", overruns, problem"},
    {"streams", "Streams", "reel.streams", "starts_at",
     "coalesce('request ' || request, 'program ' || program, 'channel ' || channel,"
     " 'recording ' || recording) AS stream, clip, position::interval(0), viewers, late_units"},
    {"progress", "Conversions", "reel.progress", "job", "job, task, clip, profile, stage, percent"},
};

#define SUMMARY_SQL                                                                                \
    "SELECT extversion AS version, reel.base_url() AS address,"                                    \
    "       (SELECT count(*) FROM reel.clips) AS clips,"                                           \
    "       (SELECT count(*) FROM reel.on_air) AS programs,"                                       \
    "       (SELECT count(*) FROM reel.channel_addresses) AS channels,"                            \
    "       (SELECT count(*) FROM reel.requests"                                                   \
    "        WHERE status IN ('pending', 'accepted', 'playing')) AS open_requests"                 \
    " FROM pg_extension WHERE extname = 'pg_reel'"

static PGresult *rows_of(PGconn *connection, const Report *report)
{
    return query_rows(connection, QUERY(psprintf("SELECT %s FROM %s AS r ORDER BY %s",
                                                 output_is_json ? ROW_AS_JSON : report->columns,
                                                 report->view, report->order)));
}

/* Of the first column, a line each. */
static void print_array(const PGresult *rows)
{
    print_line("[");
    for (int row = 0; row < PQntuples(rows); row++)
        print_line("  %s%s", PQgetvalue(rows, row, 0), row + 1 < PQntuples(rows) ? "," : "");
    print_line("]");
}

static Status run_list(char **operands)
{
    const char *name = operands[0] != NULL ? operands[0] : "clips";

    for (const Report *list = lists; list < lists + lengthof(lists); list++)
    {
        PGresult *rows;

        if (strcmp(list->name, name) != 0)
            continue;
        rows = rows_of(connection_open(), list);
        if (output_is_json)
            print_array(rows);
        else
            print_table(NULL, rows);
        return STATUS_DONE;
    }
    fail_on_usage("cannot list \"%s\"; there are clips, programs, channels and requests", name);
}

static bool may_read(PGconn *connection, const Report *report)
{
    return query_value(connection, QUERY("SELECT 1 WHERE has_table_privilege($1, 'SELECT')",
                                         report->view)) != NULL;
}

static void print_status_as_json(PGconn *connection)
{
    char *status = query_value(connection, QUERY("SELECT to_jsonb(r) FROM (" SUMMARY_SQL ") AS r"));

    for (const Report *section = sections; section < sections + lengthof(sections); section++)
    {
        /* Only the first has just one row. */
        char *value = section == sections
                          ? ROW_AS_JSON
                          : psprintf("coalesce(jsonb_agg(r ORDER BY %s), '[]')", section->order);

        if (may_read(connection, section))
            status = query_value(
                connection,
                QUERY(psprintf("SELECT $1::jsonb || jsonb_build_object($2::text, %s) FROM %s AS r",
                               value, section->view),
                      status, section->name));
    }
    print_line("%s", status);
}

static void print_status(PGconn *connection)
{
    print_table(NULL, query_rows(connection, QUERY(SUMMARY_SQL)));
    for (const Report *section = sections; section < sections + lengthof(sections); section++)
    {
        PGresult *rows = may_read(connection, section) ? rows_of(connection, section) : NULL;

        if (PQntuples(rows) > 0)
            print_table(section->title, rows);
    }
}

static Status run_status(char **operands)
{
    if (output_is_json)
        print_status_as_json(connection_open());
    else
        print_status(connection_open());
    return STATUS_DONE;
}

static Status run_diagnose(char **operands)
{
    PGresult *findings = query_rows(
        connection_open(),
        QUERY("SELECT to_json(r), status, subject, finding, advice FROM reel.diagnose() AS r"));
    Status status = STATUS_DONE;

    if (output_is_json)
        print_array(findings);
    for (int row = 0; row < PQntuples(findings); row++)
    {
        if (strcmp(PQgetvalue(findings, row, 1), "error") == 0)
            status = STATUS_FAILED;
        if (output_is_json)
            continue;
        print_line("%-8s %s: %s", PQgetvalue(findings, row, 1), PQgetvalue(findings, row, 2),
                   PQgetvalue(findings, row, 3));
        if (!PQgetisnull(findings, row, 4))
            print_line("%-8s %s", "", PQgetvalue(findings, row, 4));
    }
    return status;
}

const Command list_command = {
    .name = "list",
    .summary = "list the clips, programs on air, channels or requests",
    .operands = "[clips|programs|channels|requests]",
    .most_operands = 1,
    .notes = "The default is clips.\n",
    .role = "reel_requester",
    .run = run_list,
};

const Command status_command = {
    .name = "status",
    .summary = "show what the server is doing",
    .notes = "With reel_scheduler it also shows memory, bandwidth and conversions, and with\n"
             "reel_admin disks and streams.\n",
    .role = "reel_requester",
    .run = run_status,
};

const Command diagnose_command = {
    .name = "diagnose",
    .summary = "check the server's set-up, and say what to change",
    .notes = "It exits with 1 if it finds an error.\n",
    .role = "reel_admin",
    .run = run_diagnose,
};
