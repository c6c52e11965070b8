/* Running pg_reel_convert from a server process, and passing on what it has to say. */
#ifndef REEL_CONVERSION_H
#define REEL_CONVERSION_H

#include "storage/fd.h"
#include "utils/array.h"

#include "storage/media/child.h"

typedef struct Conversion
{
    const char *subject; /* a path or a clip, for messages */
    bool of_users_file;  /* and not of a rendition, whose faults have been told of already */
    ArrayType *settings; /* texts of the form key=value */
    ChildFiles files;

    /* These two collect texts. */
    ArrayBuildState *facts; /* each key, then its value */
    ArrayBuildState *remarks;
} Conversion;

/* The setting reel.converter_timeout. */
extern int converter_timeout_seconds;

/* With no files. */
Conversion conversion_of(const char *subject, ArrayType *settings);

/* Keeps and raises something that a user should know of their file. */
void conversion_remark(Conversion *conversion, bool is_warning, const char *remark);

/* Raises an error if it fails, and is false if an output would be larger than most_bytes. */
bool conversion_run(Conversion *conversion, int64 most_bytes);

/* The same with a temporary file for the stream. One over temp_file_limit is an error. */
bool conversion_run_into(Conversion *conversion, File stream, int64 room);

#endif
