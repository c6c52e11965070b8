/* What backends and workers know of each other, and how they wake each other. */
#ifndef REEL_SHARED_H
#define REEL_SHARED_H

#include "storage/dsm.h"

#define LISTEN_ERROR_BYTES 256
#define LISTEN_HINT                                                                                \
    "Stop the program that has the port, or change reel.port or reel.listen_addresses and "        \
    "restart."

/* In this order, too few max_worker_processes never leave the streamer without what it needs. */
typedef enum Worker
{
    WORKER_CONDUCTOR,
    WORKER_MOVER,
    WORKER_CONVERTER,
    WORKER_JUKEBOX,
    WORKER_STREAMER,
    WORKER_SCRIBE,
    WORKER_COUNT
} Worker;

typedef struct StreamerState
{
    bool running;
    char listen_error[LISTEN_ERROR_BYTES]; /* empty while it listens */
} StreamerState;

typedef enum DatabaseState
{
    DATABASE_PRESUMED,
    DATABASE_DOUBTFUL,
    DATABASE_MISSING, /* and the log says so */
} DatabaseState;

/* A unit that could not be read as it was written. */
typedef struct Suspicion
{
    int64 placement;
    int32 unit;
} Suspicion;

/* For the postmaster: asks for all of the extension's shared memory. */
void shared_install(void);

/* False in a server that did not preload the library, where nothing else here may be called. */
bool shared_exists(void);

/* Makes the calling process known as a worker until it exits. */
void shared_register_worker(Worker worker);

bool shared_worker_is_running(Worker worker);

/* All but the streamer exit, and are started again. */
void shared_stop_connected_workers(void);

/* What is known of reel.database. An exchange gives the state before it. */
DatabaseState shared_database_state(void);
DatabaseState shared_exchange_database_state(DatabaseState state);

/* The streamer sleeps in its event loop, not on a latch; this eventfd is what wakes it. */
int streamer_doorbell(void);
void wake_streamer(void);

/*
 * Commits that concern the workers are counted once they are visible. A snapshot taken after
 * reading the count holds all of them, so the streamer can tell whether an address that it does
 * not know may still be on its way.
 */
void shared_count_commit(void);
uint64 shared_commit_count(void);

void shared_set_streamer_state(const char *listen_error);
StreamerState shared_streamer_state(void);

/*
 * A statement that meets damage fails, so no row of its own can tell of it. The conductor takes
 * these instead. In a flood some are lost, and are found by the next read.
 */
void shared_add_suspicion(Suspicion suspicion);
bool shared_take_suspicion(Suspicion *suspicion);

/* Each link that a worker offers is taken once. DSM_HANDLE_INVALID means none. */
void shared_offer_link(Worker worker, dsm_handle handle);
dsm_handle shared_take_link(Worker worker);

#endif
