/*
 * The contract between a backend and pg_reel_convert, the child that makes a rendition.
 *
 * The child's one argument is the source's file name. It is a hint for recognising the format,
 * and is never opened: all input and output goes through the descriptors below.
 */
#ifndef REEL_MEDIA_CONVERTER_H
#define REEL_MEDIA_CONVERTER_H

#include <stdint.h>

#define CONVERTER_PROGRAM "pg_reel_convert"

#define CONVERTER_SOURCE_FD 0 /* a regular file */
#define CONVERTER_STREAM_FD 1 /* an empty regular file, for the transport stream */
#define CONVERTER_INDEX_FD 3  /* an empty regular file, for the index */
#define CONVERTER_REPORT_FD 4 /* a pipe */

#define CONVERTER_EXIT_DONE 0     /* both outputs are whole */
#define CONVERTER_EXIT_BAD_FILE 1 /* the source cannot become a rendition */
#define CONVERTER_EXIT_SYSTEM 2   /* a read, a write or an allocation failed */

/*
 * A report is a line of valid UTF-8 without control characters: one of these words, a space and
 * the rest. Progress starts again from zero if a copy proves unfit and the source is read anew.
 */
#define CONVERTER_REPORT_PROGRESS "progress" /* bytes of the source read */
#define CONVERTER_REPORT_NOTICE "notice"     /* something was left out or converted */
#define CONVERTER_REPORT_WARNING "warning"   /* the source is damaged */
#define CONVERTER_REPORT_FACT "fact"         /* a key, a space and a value */
#define CONVERTER_REPORT_ERROR "error"       /* the cause of the failing exit that follows */

/* A report, with its newline, is shorter than this. */
#define CONVERTER_REPORT_BYTES 1000

/* The child reports progress every second, so one that is silent for this long is stuck. */
#define CONVERTER_SILENCE_SECONDS 60

/* The address space within which the child handles any source that is inside the limits below. */
#define CONVERTER_MEMORY_BYTES (INT64_C(4) << 30)

#define CONVERTER_MAX_HOURS 48
#define CONVERTER_MAX_PICTURE_SIDE 8192

#endif
