/* The values of the reel.* settings. extension/module.c declares them to PostgreSQL. */
#ifndef REEL_SETTINGS_H
#define REEL_SETTINGS_H

#define DEFAULT_MAX_CONNECTIONS 20000

typedef struct Settings
{
    char *database;
    char *listen_addresses;
    int port;
    char *public_url;
    char *console_token;
    int max_connections;
    int max_connections_per_address;
    int client_timeout_seconds;
    int history_seconds;
    int buffer_pool_kb;
    int head_start_memory_kb;
    int staging_buffer_kb;
    double network_rate;
    int streamer_threads;
    char *import_directory;
    char *volume_map;
    char *primary_conninfo;
    int grace_seconds;
    int request_quota;
} Settings;

extern Settings settings;

static inline int64 buffer_pool_bytes(void)
{
    return (int64)settings.buffer_pool_kb * 1024;
}

static inline int64 head_start_memory_bytes(void)
{
    return (int64)settings.head_start_memory_kb * 1024;
}

#endif
