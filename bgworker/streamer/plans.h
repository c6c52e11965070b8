/* The streamer's side of the link: it applies the conductor's messages. */
#ifndef REEL_PLANS_H
#define REEL_PLANS_H

void plans_init(void);

/* Takes what has come and sends waiting reports. True if the plans now cover more commits. */
bool plans_exchange(void);

/* Whether the plans hold all that was committed when shared_commit_count gave a count. */
bool plans_cover(uint64 commit_count);

/* Whether a request or a recording is under way by a round. */
bool plans_have_appointment_by(int64 round);

#endif
