/* The streamer's reports, which wait here for as long as the conductor is not taking them. */
#ifndef REEL_REPORTS_H
#define REEL_REPORTS_H

#include "bgworker/link.h"

void reports_add(const Report *report);

/* Sends as many as the link has room for. */
void reports_send(Link *link);

#endif
