/*
 * What Ctrl-C, SIGTERM, SIGHUP and a closed pipe do: cancel the running query, tidy up, and end the
 * process by that same signal, so that a shell's loop stops too. The server rolls back by itself.
 */
#ifndef REEL_CLIENT_INTERRUPT_H
#define REEL_CLIENT_INTERRUPT_H

#include "libpq-fe.h"

void interrupt_set_up(void);

/* The connection whose query is to be cancelled. */
void interrupt_cancels(PGconn *connection);

/* A file to remove on a signal or an exit, or NULL for none. The text is not copied. */
void interrupt_removes(const char *path);

#endif
