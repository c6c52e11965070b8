/* The background workers, and what those that connect to the database have in common. */
#ifndef REEL_WORKERS_H
#define REEL_WORKERS_H

#include "bgworker/link.h"

PGDLLEXPORT void reel_streamer_main(Datum argument);
PGDLLEXPORT void reel_conductor_main(Datum argument);
PGDLLEXPORT void reel_mover_main(Datum argument);
PGDLLEXPORT void reel_converter_main(Datum argument);
PGDLLEXPORT void reel_jukebox_main(Datum argument);
PGDLLEXPORT void reel_scribe_main(Datum argument);

const char *worker_name(Worker worker);
bool worker_runs_on_standby(Worker worker);

/* For the postmaster. */
void workers_register(void);

void worker_connect(Worker worker);

/*
 * Does some work in a transaction of its own, connected to SPI. `extension` is InvalidOid where
 * pg_reel or its database has not been created. False if it failed, which is logged unless it only
 * met a lock or a restore that is under way.
 */
bool worker_transact(void (*work)(Oid extension));

/* Waits until it is woken or the time is up, and handles signals. */
void worker_sleep(long timeout_ms);

/* Likewise, but being woken does not end it. */
void worker_pause(long span_ms);

/* Pauses for least_ms, then sleeps on until there is a commit that it has not seen. */
void worker_idle(uint64 commits_seen, long least_ms, long most_ms);

/* Waits for room on the link. A streamer that has gone is noticed when the link is next read. */
void worker_send(Link *link, MessageKind kind, const void *body, Size size);

#endif
