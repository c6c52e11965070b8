/*
 * Bookmarks: where the reader of each request has got to. The conductor copies them from the board
 * to the tables, so that a streamer which starts anew can let the viewers go on from there.
 */
#ifndef REEL_BOOKMARKS_H
#define REEL_BOOKMARKS_H

/* Runs a transaction of its own, unless no request is running or one was run a moment ago. */
void bookmarks_save(void);

#endif
