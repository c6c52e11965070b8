/*
 * The threads of one jukebox. Each drive has an operator, and one more takes inventories, so that
 * drives and robots work at the same time and a hung one holds up no other.
 *
 * All of these functions are for the one thread that made the crew, and none of them waits.
 */
#ifndef REEL_JUKEBOX_CREW_H
#define REEL_JUKEBOX_CREW_H

#include "storage/jukebox/errand.h"

typedef struct Crew Crew;
typedef struct Operator Operator;

/* NULL if memory is lacking. */
Crew *crew_create(void);

/* The spec's model is not used. NULL, with errno set, if there can be no other thread. */
Operator *crew_hire(Crew *crew, const DeviceSpec *spec);

/* Cuts every errand short. Call it until it returns true, when the crew has been freed. */
bool crew_dismiss(Crew *crew);

/* For an idle operator. It takes over the storage of the errand's file. */
void operator_begin(Operator *self, const Errand *errand, const JukeboxModel *model);

/* The errand once it has ended, and until the next begins; otherwise NULL. */
const Errand *operator_result(Operator *self);

/*
 * The data of a read or a write goes through a ring. These give the next run of bytes that a read
 * has brought or that a write has room for, and say how many of them were taken or filled in.
 */
Bytes operator_window(Operator *self);
void operator_advance(Operator *self, int64_t size);

/* Ends a read or a write at its next block, with OUTCOME_STOPPED. */
void operator_abandon(Operator *self);

#endif
