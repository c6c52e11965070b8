/*
 * All that reel prints: results on standard output, and messages on standard error.
 *
 * Text is UTF-8. Titles and file names come from anywhere, so whatever could steer a terminal is
 * printed as an escape, such as \u001b or \n, and a byte that is not UTF-8 as \xe9.
 */
#ifndef REEL_CLIENT_OUTPUT_H
#define REEL_CLIENT_OUTPUT_H

#include "common/logging.h"
#include "libpq-fe.h"

/* --json */
extern bool output_is_json;

/* Each of these three gives a new string. The first only escapes bytes that are not UTF-8. */
char *as_utf8(const char *bytes);
char *as_visible(const char *bytes);
char *as_json_string(const char *bytes);

/* The escapes are JSON's own, so a line of JSON keeps its meaning. */
void print_line(const char *format, ...) pg_attribute_printf(1, 2);

/* As psql would, but with one line a row. The title may be NULL. */
void print_table(const char *title, const PGresult *rows);

/* Exits if anything could not be written. */
void output_flush(void);

void say(enum pg_log_level level, enum pg_log_part part, const char *format, ...)
    pg_attribute_printf(3, 4);
void say_v(enum pg_log_level level, enum pg_log_part part, const char *format, va_list arguments)
    pg_attribute_printf(3, 0);

#define say_remark(...) say(PG_LOG_INFO, PG_LOG_PRIMARY, __VA_ARGS__)
#define say_warning(...) say(PG_LOG_WARNING, PG_LOG_PRIMARY, __VA_ARGS__)
#define say_error(...) say(PG_LOG_ERROR, PG_LOG_PRIMARY, __VA_ARGS__)
#define say_hint(...) say(PG_LOG_ERROR, PG_LOG_HINT, __VA_ARGS__)

/* Says an error, and exits. */
void fail(const char *format, ...) pg_attribute_printf(1, 2) pg_attribute_noreturn();

#endif
