/*
 * Mirroring: WAL carries no media, so a standby's mover makes volumes like the primary's, and
 * fetches each placement into the same extents. sql/82_standby.sql says how it keeps track.
 */
#ifndef REEL_MIRROR_H
#define REEL_MIRROR_H

/* For the mover. Returns once this server is no standby, and has taken its volumes over. */
void mirror_until_promoted(void);

/* For other workers that rely on what the tables say is on the volumes. */
void mirror_await_takeover(void);

#endif
