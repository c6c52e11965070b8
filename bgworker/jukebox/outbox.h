/*
 * What the jukebox worker has to tell the tables. A user's lock must not hold up a drive, so calls
 * are kept until they go through. Those with the same subject are made in order.
 */
#ifndef REEL_JUKEBOX_OUTBOX_H
#define REEL_JUKEBOX_OUTBOX_H

#include "bgworker/query.h"

typedef enum Attempt
{
    ATTEMPT_DONE,
    ATTEMPT_BLOCKED, /* by a lock or a restore */
    ATTEMPT_FAILED,  /* and logged; or there is no extension */
} Attempt;

/* Does some work in a transaction of its own. */
Attempt attempt(void (*work)(void *argument), void *argument);

/* From now on the process has state that goes with these tables, and exits if they are dropped. */
void attempts_keep_to_extension(void);

/* Copies the parameters, which are bigints, booleans, instants or varlenas, but not the text. */
void outbox_post_with(int64 subject, const char *sql, const Parameter *parameters, int count);

#define outbox_post(subject, sql, ...)                                                             \
    outbox_post_with(subject, sql, (Parameter[]){__VA_ARGS__},                                     \
                     lengthof(((Parameter[]){__VA_ARGS__})))

/* True if any call was made. */
bool outbox_deliver(void);

bool outbox_holds(int64 subject);

#endif
