/*
 * What the converter tells its parent, and the two ways in which it gives up.
 *
 * Text may hold anything, as much of it comes from the source: it is cleaned and cut to fit a
 * report. Only the main thread reports.
 */
#ifndef REEL_CONVERT_REPORT_H
#define REEL_CONVERT_REPORT_H

#include <stdint.h>
#include <stdnoreturn.h>

#define PRINTF_LIKE(position) __attribute__((format(printf, position, (position) + 1)))

void report_notice(const char *format, ...) PRINTF_LIKE(1);
void report_warning(const char *format, ...) PRINTF_LIKE(1);
void report_fact(const char *key, const char *format, ...) PRINTF_LIKE(2);

/* Both may be called at any rate. The second is for work that reads nothing new. */
void report_progress(int64_t bytes_read);
void report_headway(void);

noreturn void fail_on_file(const char *format, ...) PRINTF_LIKE(1);
noreturn void fail_on_system(const char *format, ...) PRINTF_LIKE(1);

/* Returns what was just allocated, or gives up if that is NULL. */
void *allocated(void *pointer) __attribute__((returns_nonnull));

/* Gives up if a libav call failed, with "could not <action>" and the reason. */
void require(int status, const char *action);

#endif
