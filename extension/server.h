/* Whether there is a server behind this database. */
#ifndef REEL_SERVER_H
#define REEL_SERVER_H

/* Raises an error that says what to set, unless the library was preloaded. */
void require_preload(void);

/* Likewise, unless the streamer runs and serves this database. */
void require_streamer(void);

/* The same, but a standby will do, since the caller only looks at what the streamer does. */
void require_board(void);

#endif
