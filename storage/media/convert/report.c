#include "storage/media/convert/report.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include <libavutil/avstring.h>
#include <libavutil/error.h>
#include <libavutil/time.h>

#include "storage/media/converter.h"

#define PROGRESS_INTERVAL_US 250000

static int64_t progress_bytes;
static int64_t progress_due_us;

/* Overwrites control characters with spaces, and bytes that are not UTF-8 with question marks. */
static void clean_text(char *text, size_t length)
{
    const uint8_t *end = (const uint8_t *)text + length;

    for (uint8_t *at = (uint8_t *)text; at < end;)
    {
        const uint8_t *next = at;
        int32_t code = 0;

        if (av_utf8_decode(&code, &next, end, 0) < 0)
        {
            *at++ = '?';
            continue;
        }
        if (code < 0x20 || (code >= 0x7f && code < 0xa0))
            memset(at, ' ', next - at);
        at += next - at;
    }
}

static __attribute__((format(printf, 2, 0))) void send_report(const char *head, const char *format,
                                                              va_list arguments)
{
    char line[CONVERTER_REPORT_BYTES - 1];
    size_t length = av_strlcpy(line, head, sizeof(line));

    line[length++] = ' ';
    (void)vsnprintf(line + length, sizeof(line) - length, format, arguments);
    length = strlen(line);
    clean_text(line, length);
    line[length++] = '\n';

    /* A pipe takes a line this short whole or not at all. With no listener, the work is moot. */
    while (write(CONVERTER_REPORT_FD, line, length) < 0)
        if (errno != EINTR)
            _exit(CONVERTER_EXIT_SYSTEM);
}

#define SEND_ARGUMENTS(head, format)                                                               \
    do                                                                                             \
    {                                                                                              \
        va_list arguments;                                                                         \
        va_start(arguments, format);                                                               \
        send_report(head, format, arguments);                                                      \
        va_end(arguments);                                                                         \
    } while (0)

static PRINTF_LIKE(2) void report(const char *head, const char *format, ...)
{
    SEND_ARGUMENTS(head, format);
}

void report_notice(const char *format, ...)
{
    SEND_ARGUMENTS(CONVERTER_REPORT_NOTICE, format);
}

void report_warning(const char *format, ...)
{
    SEND_ARGUMENTS(CONVERTER_REPORT_WARNING, format);
}

void report_fact(const char *key, const char *format, ...)
{
    char head[64];

    (void)snprintf(head, sizeof(head), CONVERTER_REPORT_FACT " %s", key);
    SEND_ARGUMENTS(head, format);
}

void report_progress(int64_t bytes_read)
{
    progress_bytes = bytes_read;
    report_headway();
}

void report_headway(void)
{
    int64_t now_us = av_gettime_relative();

    if (now_us < progress_due_us)
        return;
    progress_due_us = now_us + PROGRESS_INTERVAL_US;
    report(CONVERTER_REPORT_PROGRESS, "%" PRId64, progress_bytes);
}

/* These skip the exit handlers, which codec threads that are still running could trip over. */
void fail_on_file(const char *format, ...)
{
    SEND_ARGUMENTS(CONVERTER_REPORT_ERROR, format);
    _exit(CONVERTER_EXIT_BAD_FILE);
}

void fail_on_system(const char *format, ...)
{
    SEND_ARGUMENTS(CONVERTER_REPORT_ERROR, format);
    _exit(CONVERTER_EXIT_SYSTEM);
}

void *allocated(void *pointer)
{
    if (pointer == NULL)
        fail_on_system("the converter ran out of memory");
    return pointer;
}

void require(int status, const char *action)
{
    if (status == AVERROR(ENOMEM))
        fail_on_system("could not %s: the converter ran out of memory", action);
    if (status < 0)
        fail_on_file("could not %s: %s", action, av_err2str(status));
}
