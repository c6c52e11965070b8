/*
 * /health and /health/primary, which tell a load balancer whether to send viewers here.
 *
 * The streamer answers from what it knows itself, since it plays on whatever the tables do. It says
 * no only when it has nothing to offer: a fault that all servers share must not take them all out.
 */
#ifndef REEL_READINESS_H
#define REEL_READINESS_H

#include "bgworker/delivery/routes.h"

bool readiness_is_at(const char *path);

/* While the plans are stale, a no is put off as OUTCOME_UNKNOWN. */
Outcome readiness_serve(struct evhttp_request *request, const char *path, bool plans_are_stale);

#endif
