/* Starting pg_reel_convert so that, whatever a file makes it do, only that one job suffers. */
#ifndef REEL_MEDIA_CHILD_H
#define REEL_MEDIA_CHILD_H

#include <stdint.h>
#include <sys/types.h>

#define CHILD_EXIT_NOT_STARTED 127

/* The child finds /dev/null in its place. */
#define CHILD_NO_FILE (-2)

typedef struct ChildFiles
{
    int source_fd;
    int second_fd;
    int stream_fd;
    int index_fd;
} ChildFiles;

typedef struct ChildSetup
{
    char *const *arguments; /* the program first, and NULL last */
    ChildFiles files;
    int report_fd;
    int64_t most_file_bytes; /* past this it dies of SIGXFSZ */
} ChildSetup;

/*
 * The child has no shell, no environment and no other descriptor. Its memory is limited, it yields
 * the CPU to streams, and it dies with the caller. Gives its id, or -1 with errno set.
 */
pid_t child_start(const ChildSetup *setup);

#endif
