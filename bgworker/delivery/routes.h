/* What each address answers. */
#ifndef REEL_ROUTES_H
#define REEL_ROUTES_H

#include <event2/http.h>

typedef enum Outcome
{
    OUTCOME_ANSWERED, /* or handed to a viewer */
    OUTCOME_EARLY,    /* its time has not come */
    OUTCOME_UNKNOWN,  /* the plans have no such thing, or not yet */
} Outcome;

/*
 * Unless it is answered, the request is as it was, and can be routed again. The guide is unknown
 * while the plans are stale, so that one who has just changed the schedule finds the change in it.
 */
Outcome route(struct evhttp_request *request, bool plans_are_stale);

#endif
