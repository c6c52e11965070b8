#include "postgres_fe.h"

#include "fe_utils/print.h"
#include "lib/stringinfo.h"
#include "mb/pg_wchar.h"

#include "client/command.h"
#include "client/output.h"
#include "client/status_line.h"

bool output_is_json;

/* Control characters, line breaks, and those that turn the direction of the text after them. */
static bool steers_terminal(pg_wchar c)
{
    return c < 0x20 || (c >= 0x7f && c < 0xa0) || (c >= 0x2028 && c <= 0x202e) ||
           (c >= 0x2066 && c <= 0x2069);
}

static char *escape(const char *bytes, bool controls_too)
{
    StringInfoData text;
    int length;

    initStringInfo(&text);
    for (const char *end = bytes + strlen(bytes); bytes < end; bytes += Max(length, 1))
    {
        pg_wchar c;

        length = pg_encoding_verifymbchar(PG_UTF8, bytes, end - bytes);
        c = length > 0 ? utf8_to_unicode((const unsigned char *)bytes) : 0;
        if (length <= 0)
            appendStringInfo(&text, "\\x%02x", (unsigned char)*bytes);
        else if (!controls_too || !steers_terminal(c))
            appendBinaryStringInfo(&text, bytes, length);
        else if (c == '\n' || c == '\t')
            appendStringInfoString(&text, c == '\n' ? "\\n" : "\\t");
        else
            appendStringInfo(&text, "\\u%04x", c);
    }
    return text.data;
}

char *as_utf8(const char *bytes)
{
    return escape(bytes, false);
}

char *as_visible(const char *bytes)
{
    return escape(bytes, true);
}

char *as_json_string(const char *bytes)
{
    char *text = as_utf8(bytes);
    StringInfoData quoted;

    initStringInfo(&quoted);
    appendStringInfoChar(&quoted, '"');
    for (const char *c = text; *c != '\0'; c++)
        appendStringInfo(&quoted, "%s%c", *c == '"' || *c == '\\' ? "\\" : "", *c);
    appendStringInfoChar(&quoted, '"');
    pg_free(text);
    text = as_visible(quoted.data);
    pg_free(quoted.data);
    return text;
}

static char *pg_attribute_printf(1, 0) format_visibly(const char *format, va_list arguments)
{
    char *raw, *text;

    if (vasprintf(&raw, format, arguments) < 0)
        pg_fatal("out of memory");
    text = as_visible(raw);
    free(raw);
    return text;
}

void print_line(const char *format, ...)
{
    va_list arguments;
    char *line;

    va_start(arguments, format);
    line = format_visibly(format, arguments);
    va_end(arguments);
    status_line_clear();
    puts(line);
    pg_free(line);
}

void print_table(const char *title, const PGresult *rows)
{
    printTableOpt style = {.format = PRINT_ALIGNED,
                           .border = 1,
                           .start_table = true,
                           .stop_table = true,
                           .encoding = pg_char_to_encoding("UTF8")};
    printTableContent table;

    /* printTable would centre it, out of sight over a wide table. */
    if (title != NULL)
        print_line("%s", title);
    printTableInit(&table, &style, NULL, PQnfields(rows), PQntuples(rows));
    for (int column = 0; column < PQnfields(rows); column++)
        printTableAddHeader(&table, PQfname(rows, column), false,
                            column_type_alignment(PQftype(rows, column)));
    for (int row = 0; row < PQntuples(rows); row++)
        for (int column = 0; column < PQnfields(rows); column++)
            printTableAddCell(&table, as_visible(PQgetvalue(rows, row, column)), false, true);
    printTable(&table, stdout, false, NULL);
    printTableCleanup(&table);
}

void output_flush(void)
{
    if (fflush(stdout) != 0 || ferror(stdout))
        pg_fatal("could not write to standard output: %m");
}

void say_v(enum pg_log_level level, enum pg_log_part part, const char *format, va_list arguments)
{
    char *message = format_visibly(format, arguments);

    status_line_clear();
    if (level >= __pg_log_level)
        pg_log_generic(level, part, "%s", message);
    pg_free(message);
}

void say(enum pg_log_level level, enum pg_log_part part, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    say_v(level, part, format, arguments);
    va_end(arguments);
}

void fail(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    say_v(PG_LOG_ERROR, PG_LOG_PRIMARY, format, arguments);
    va_end(arguments);
    exit(STATUS_FAILED);
}
