/* From a row of reel.booking_specs to the body of a MESSAGE_BOOKING. */
#ifndef REEL_BOOKING_H
#define REEL_BOOKING_H

#include "executor/spi.h"
#include "lib/stringinfo.h"

/* False if the booking has been deleted. */
bool booking_pack(SPITupleTable *rows, uint64 row, StringInfo message);

#endif
