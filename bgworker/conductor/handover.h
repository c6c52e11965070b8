/* The conductor's side of the link: it keeps the streamer's plans equal to the tables. */
#ifndef REEL_HANDOVER_H
#define REEL_HANDOVER_H

#include "bgworker/link.h"

/* The streamer at the end of a new link is taken to know nothing. */
void handover_begin(Link *link, bool is_standby);

/*
 * Sends what has changed, in a transaction that is connected to SPI. If that fails, calling it
 * again makes up for it. Without the extension, there are no plans.
 */
void handover_send_changes(bool has_extension);

#endif
