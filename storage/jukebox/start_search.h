/*
 * The search for a request's start: bisection, with a whole new schedule for each candidate.
 *
 * STRATEGY_AUTO searches with each of the four strategies. It also departs from the paper's one
 * visit for each medium in two ways. A medium whose reads can wait may yield its drive and come
 * back; and if no new schedule is found, the request may go after the present one.
 */
#ifndef REEL_JUKEBOX_START_SEARCH_H
#define REEL_JUKEBOX_START_SEARCH_H

#include "storage/jukebox/situation.h"

/* A start and a timetable that allows it. With a start of NEVER, the timetable is empty. */
typedef struct Proposal
{
    int64_t start_us;
    Timetable timetable;
} Proposal;

/*
 * The earliest start found in a request's window. No confirmed piece will end after its deadline,
 * less the margin, unless it does already; and then it will end no later.
 */
Proposal propose_start(Situation *situation, const Request *request);

/* Whether a request would be too late even if the jukebox had nothing else to do. */
bool is_hopeless(Situation *situation, const Request *request);

/* Replaces the timetable with one that meets every deadline with its margin, if one is found. */
bool plan_afresh(Situation *situation);

#endif
