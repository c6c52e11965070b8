/* The streamer's side of the link: it applies the conductor's messages. */
#ifndef REEL_PLANS_H
#define REEL_PLANS_H

#include "bgworker/link.h"

void plans_init(void);

/* Takes what has come and sends waiting reports. True if the plans now cover more commits. */
bool plans_exchange(void);

/* Whether the plans hold all that was committed when shared_commit_count gave a count. */
bool plans_cover(uint64 commit_count);

/* NULL until a conductor has handed everything over once. */
const Coverage *plans_coverage(void);

bool plans_are_empty(void);

/* For how many rounds a commit has been waiting to be covered, as plans_run_round counts them. */
int64 plans_rounds_behind(void);
void plans_run_round(void);

/* Whether a request or a recording is under way by a round. */
bool plans_have_appointment_by(int64 round);

#endif
