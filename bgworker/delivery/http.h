/* The HTTP server: its listening sockets, and the requests that wait for their answer. */
#ifndef REEL_HTTP_H
#define REEL_HTTP_H

/* How long an unknown address waits for a conductor that is behind. */
#define UNKNOWN_PATIENCE_US (15 * USECS_PER_SEC)

/* If it cannot listen, it says why in shared memory and tries again each round. */
void http_start(void);

/* Tries every waiting request again. */
void http_run_round(void);

/* Tries again those whose time had not come. */
void http_retry_early(void);

/* Tries again those that asked for something unknown, since new plans have come. */
void http_retry_unknown(void);

#endif
