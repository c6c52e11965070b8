/*
 * reel.database may not exist, or be dropped. A process can connect only once, and dies if that
 * fails. So the workers' successors connect to no database, and exit when theirs is there.
 */
#ifndef REEL_DATABASE_H
#define REEL_DATABASE_H

/* For the postmaster: has DROP DATABASE send the workers away. */
void database_install(void);

void database_connect(void);

/* In a transaction: whether this worker has no database. It exits if it could have one. */
bool database_is_missing(void);

#endif
