/*
 * The limits on HTTP connections: how many, in all and from one address, how much each may send
 * ahead, and for how long.
 *
 * libevent's own timeout begins anew with every byte. So a connection has reel.client_timeout in
 * all to take its last reply and make its next request, unless the server is holding it.
 */
#ifndef REEL_CONNECTIONS_H
#define REEL_CONNECTIONS_H

#include <event2/bufferevent.h>
#include <event2/http.h>

#define MOST_HEADER_BYTES 16384

/* Takes charge of the buffers of a connection that libevent has just accepted. */
void connection_accept(struct bufferevent *buffers);

/* Stops its time. If there is an `on_closed`, it is called when libevent closes the connection. */
void connection_hold(struct bufferevent *buffers, void (*on_closed)(void *owner), void *owner);

/* Starts its time anew. */
void connection_release(struct bufferevent *buffers);

int connections_count(void);

/* How many there can be under a limit on open files. */
int64 connections_within(int64 descriptors);

/* Closes those whose time is up. */
void connections_run_round(void);

#endif
