/* The progress bar: one line on standard error, if that is a terminal and there is no --quiet. */
#ifndef REEL_CLIENT_PROGRESS_H
#define REEL_CLIENT_PROGRESS_H

#include "client/connection.h"

/* Call it as often as you like. A total of zero is one that is not known. */
void progress_show(const char *subject, const char *stage, int64 done_bytes, int64 total_bytes);

/* Like query_try, and meanwhile shows what reel.progress says of the query. */
PGresult *progress_follow(PGconn *connection, const char *subject, Query query);

#endif
