/* The ledger's running sums, as SQL has them. */
#ifndef REEL_TALLIES_H
#define REEL_TALLIES_H

#include "access/htup.h"

#include "extension/scheduling/timeline.h"

/* From a value of type reel.load. */
Booked booked_from(HeapTupleHeader load);

#endif
