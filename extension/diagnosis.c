/* The functions of sql/87_diagnosis.sql. None needs the preload. */
#include "postgres.h"

#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "utils/builtins.h"

#include "bgworker/delivery/connections.h"
#include "bgworker/settings.h"
#include "bgworker/shared.h"
#include "extension/results.h"

PG_FUNCTION_INFO_V1(reel_host_facts);
PG_FUNCTION_INFO_V1(reel_folder_facts);

/* The streamer raises its limit to the hard one, which every server process inherits. */
static int64 most_descriptors(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) != 0)
        ereport(ERROR, errcode_for_file_access(),
                errmsg("could not read the limit on open files: %m"));
    return (int64)Min(limit.rlim_max, PG_INT32_MAX);
}

Datum reel_host_facts(PG_FUNCTION_ARGS)
{
    StreamerState streamer = shared_exists() ? shared_streamer_state() : (StreamerState){0};
    Datum values[] = {
        BoolGetDatum(shared_exists()),
        Int64GetDatum(most_descriptors()),
        Int64GetDatum(connections_within(most_descriptors())),
        Int32GetDatum(shared_exists() ? settings.max_connections : DEFAULT_MAX_CONNECTIONS),
        Int64GetDatum((int64)sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE)),
        CStringGetTextDatum(streamer.listen_error),
    };
    bool nulls[lengthof(values)] = {[lengthof(values) - 1] = streamer.listen_error[0] == '\0'};

    return result_row(fcinfo, values, nulls);
}

Datum reel_folder_facts(PG_FUNCTION_ARGS)
{
    /* The slash makes anything but a folder an error. */
    const char *path = psprintf("%s/", text_to_cstring(PG_GETARG_TEXT_PP(0)));
    struct stat folder = {0};
    int error = stat(path, &folder) == 0 && access(path, R_OK | X_OK) == 0 ? 0 : errno;
    Datum values[] = {Int64GetDatum(folder.st_dev), CStringGetTextDatum(strerror(error))};
    bool nulls[] = {error != 0, error == 0};

    return result_row(fcinfo, values, nulls);
}
