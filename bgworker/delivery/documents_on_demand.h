/*
 * The streamer's side of reel.documents_on_demand: it asks the scribe for a document when a client
 * does. All who come meanwhile, or within a round of the answer, get that same answer.
 */
#ifndef REEL_DOCUMENTS_ON_DEMAND_H
#define REEL_DOCUMENTS_ON_DEMAND_H

#include "bgworker/delivery/routes.h"
#include "bgworker/link.h"

/* How long clients wait for a scribe that is busy or away. */
#define DOCUMENT_PATIENCE_US (5 * USECS_PER_SEC)

/* In place of those listed before. */
void on_demand_set_listed(const DocumentSpec *specs, int count);

/* OUTCOME_EARLY while the document is being made. */
Outcome on_demand_serve(struct evhttp_request *request, const char *path);

/* Takes the scribe's answers. True if there were any. */
bool on_demand_collect(void);

#endif
