/* The files of page/, and hls.js, which is empty if the build could not fetch it. See embed.sh. */
#ifndef REEL_CONSOLE_FILES_H
#define REEL_CONSOLE_FILES_H

#include <stddef.h>

typedef struct ConsoleFile
{
    const char *name;
    const char *entity_tag;
    size_t size;
    const char *bytes;
} ConsoleFile;

/* The last has no name. */
extern const ConsoleFile console_files[];

#endif
