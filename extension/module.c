/* The library's entry point: settings, shared memory and workers. */
#include "postgres.h"

#include "fmgr.h"
#include "miscadmin.h"
#include "utils/guc.h"

#include "bgworker/database.h"
#include "bgworker/settings.h"
#include "bgworker/volume_map.h"
#include "bgworker/workers.h"
#include "extension/clips/conversion.h"
#include "storage/writers.h"

PG_MODULE_MAGIC;

void _PG_init(void);

static bool check_public_url(char **value, void **extra, GucSource source)
{
    if (**value == '\0' || strncmp(*value, "http://", 7) == 0 ||
        strncmp(*value, "https://", 8) == 0)
        return true;
    GUC_check_errdetail("It must begin with http:// or https://.");
    return false;
}

static bool check_volume_map(char **value, void **extra, GucSource source)
{
    if (volume_map_is_valid(*value))
        return true;
    GUC_check_errdetail("It must be a list of /old/folder=/new/folder, with commas.");
    return false;
}

static bool check_console_token(char **value, void **extra, GucSource source)
{
    const char *rest = *value;

    while (*rest > ' ' && *rest <= '~')
        rest++;
    if (*rest == '\0')
        return true;
    GUC_check_errdetail("It must be printable ASCII, without spaces.");
    return false;
}

/* Members of pg_read_all_settings, such as monitoring roles, pass GUC_SUPERUSER_ONLY. */
static const char *show_console_token(void)
{
    return settings.console_token[0] == '\0' || superuser() ? settings.console_token : "********";
}

static void define_settings(void)
{
    DefineCustomStringVariable("reel.database", "The database that the workers serve.", NULL,
                               &settings.database, "postgres", PGC_POSTMASTER, 0, NULL, NULL, NULL);
    DefineCustomStringVariable("reel.listen_addresses", "The addresses that serve HTTP.",
                               "A list with commas; * means all.", &settings.listen_addresses,
                               "localhost", PGC_POSTMASTER, GUC_LIST_INPUT, NULL, NULL, NULL);
    DefineCustomIntVariable("reel.port", "The port that serves HTTP.", NULL, &settings.port, 8420,
                            1, PG_UINT16_MAX, PGC_POSTMASTER, 0, NULL, NULL, NULL);
    DefineCustomStringVariable("reel.public_url", "The address at which viewers reach the server.",
                               "Empty means the first of reel.listen_addresses.",
                               &settings.public_url, "", PGC_SIGHUP, 0, check_public_url, NULL,
                               NULL);
    DefineCustomStringVariable("reel.console_token", "What opens the operator's pages.",
                               "Empty means that they are closed.", &settings.console_token, "",
                               PGC_SIGHUP, GUC_SUPERUSER_ONLY | GUC_NO_SHOW_ALL,
                               check_console_token, NULL, show_console_token);
    DefineCustomIntVariable("reel.max_connections", "The HTTP connections that may be open.", NULL,
                            &settings.max_connections, DEFAULT_MAX_CONNECTIONS, 1, 1000000,
                            PGC_SIGHUP, 0, NULL, NULL, NULL);
    DefineCustomIntVariable("reel.max_connections_per_address",
                            "The HTTP connections that one network address may have open.",
                            "Zero is no limit, which suits a server behind a proxy.",
                            &settings.max_connections_per_address, 0, 0, 1000000, PGC_SIGHUP, 0,
                            NULL, NULL, NULL);
    DefineCustomIntVariable("reel.client_timeout", "How long a connection may take over a request.",
                            NULL, &settings.client_timeout_seconds, 30, 1, 3600, PGC_SIGHUP,
                            GUC_UNIT_S, NULL, NULL, NULL);
    DefineCustomIntVariable("reel.keep_history", "How long events and what has ended are kept.",
                            "Zero keeps them for ever.", &settings.history_seconds,
                            30 * SECS_PER_DAY, 0, PG_INT32_MAX, PGC_SIGHUP, GUC_UNIT_S, NULL, NULL,
                            NULL);
    DefineCustomIntVariable("reel.buffer_pool", "The memory that streams may book.",
                            "It is taken only as it is used.", &settings.buffer_pool_kb,
                            1024 * 1024, 256, PG_INT32_MAX, PGC_POSTMASTER, GUC_UNIT_KB, NULL, NULL,
                            NULL);
    DefineCustomIntVariable("reel.head_start_memory", "The memory for starting ahead of time.",
                            "With zero, every request starts at its promised time.",
                            &settings.head_start_memory_kb, 32 * 1024, 0, PG_INT32_MAX,
                            PGC_POSTMASTER, GUC_UNIT_KB, NULL, NULL, NULL);
    DefineCustomIntVariable("reel.staging_buffer", "The memory between jukeboxes and disks.",
                            "Staging moves at most half of it in a second.",
                            &settings.staging_buffer_kb, 128 * 1024, 4 * 1024, 16 * 1024 * 1024,
                            PGC_POSTMASTER, GUC_UNIT_KB, NULL, NULL, NULL);
    DefineCustomRealVariable("reel.network_rate", "The bits a second that streams may book.",
                             "The overhead of TCP/IP is not counted.", &settings.network_rate, 1e9,
                             1, 1e13, PGC_SIGHUP, 0, NULL, NULL, NULL);
    DefineCustomIntVariable("reel.streamer_threads", "The threads that send to viewers.",
                            "Give at most one a core.", &settings.streamer_threads, 1, 1,
                            MOST_WRITERS, PGC_POSTMASTER, 0, NULL, NULL, NULL);
    DefineCustomStringVariable("reel.import_directory", "The folder that clips are ingested from.",
                               "Relative paths begin there. Other files need pg_read_server_files.",
                               &settings.import_directory, "", PGC_SIGHUP, GUC_SUPERUSER_ONLY, NULL,
                               NULL, NULL);
    DefineCustomStringVariable("reel.volume_map", "Where this server has its volumes.",
                               "A list of /old/folder=/new/folder, with commas.",
                               &settings.volume_map, "", PGC_POSTMASTER, 0, check_volume_map, NULL,
                               NULL);
    DefineCustomStringVariable("reel.primary_conninfo", "How a standby fetches media.",
                               "A standby that starts without it serves nothing.",
                               &settings.primary_conninfo, "", PGC_SIGHUP, GUC_SUPERUSER_ONLY, NULL,
                               NULL, NULL);
    DefineCustomIntVariable("reel.request_quota", "How many requests a role may have open.",
                            "A row of reel.quotas overrides it.", &settings.request_quota, 10, 0,
                            PG_INT32_MAX, PGC_SIGHUP, 0, NULL, NULL, NULL);
    DefineCustomIntVariable("reel.grace_time", "How long a request waits for its viewer.", NULL,
                            &settings.grace_seconds, 30, 1, 3600, PGC_SUSET, GUC_UNIT_S, NULL, NULL,
                            NULL);
    DefineCustomIntVariable("reel.converter_timeout", "How long a conversion may make no progress.",
                            NULL, &converter_timeout_seconds, converter_timeout_seconds, 2,
                            SECS_PER_DAY, PGC_SUSET, GUC_UNIT_S, NULL, NULL, NULL);
    MarkGUCPrefixReserved("reel");
}

/* Without the preload, and during pg_upgrade, the library only plans. */
void _PG_init(void)
{
    if (!process_shared_preload_libraries_in_progress)
        return;
    define_settings();
    if (IsBinaryUpgrade)
        return;
    shared_install();
    database_install();
    workers_register();
}
