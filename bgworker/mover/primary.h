/* A standby's connection to its primary, which is opened when it is needed. */
#ifndef REEL_PRIMARY_H
#define REEL_PRIMARY_H

/*
 * The bytes of consecutive units, which last until the next call. NULL if the primary has no such
 * placement. Raises an error if it refuses, or is silent for too long.
 */
const char *primary_read_units(int64 placement, int32 first_unit, int32 count, int64 *size);

/* Whether the connection has failed since the last primary_disconnect(). */
bool primary_has_failed(void);

void primary_disconnect(void);

#endif
