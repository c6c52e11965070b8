/* Starting pg_reel_convert so that, whatever a file makes it do, only that one ingest suffers. */
#ifndef REEL_MEDIA_CHILD_H
#define REEL_MEDIA_CHILD_H

#include <stdint.h>
#include <sys/types.h>

#define CHILD_EXIT_NOT_STARTED 127

typedef struct ChildSetup
{
    const char *program;
    const char *source_name;
    int source_fd;
    int stream_fd;
    int index_fd;
    int report_fd;
    int64_t most_file_bytes; /* past this it dies of SIGXFSZ */
} ChildSetup;

/*
 * The child has no shell, no environment and no other descriptor. Its memory is limited, it yields
 * the CPU to streams, and it dies with the caller. Gives its id, or -1 with errno set.
 */
pid_t child_start(const ChildSetup *setup);

#endif
