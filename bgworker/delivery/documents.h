/*
 * The streamer's side of reel.documents: it asks the scribe for a document when a client
 * does. All who come meanwhile, or within a round of the answer, get that same answer.
 *
 * One that follows the schedule can be long, and seldom changes. It is kept until the schedule
 * changes or a minute is up, and beyond that for as long as no newer one can be had.
 */
#ifndef REEL_DOCUMENTS_H
#define REEL_DOCUMENTS_H

#include "bgworker/delivery/routes.h"
#include "bgworker/link.h"

/* How long clients wait for a scribe that is busy or away. */
#define DOCUMENT_PATIENCE_US (5 * USECS_PER_SEC)

/* In place of those listed before. */
void documents_set_listed(const DocumentSpec *specs, int count);

/* To be called when a program or a channel has changed. */
void documents_follow_schedule(void);

/* OUTCOME_EARLY while the document is being made. */
Outcome documents_serve(struct evhttp_request *request, const char *path, bool plans_are_stale);

/* Takes the scribe's answers. True if there were any. */
bool documents_collect(void);

#endif
