/* Reading back what a live recording has written. */
#ifndef REEL_CAPTURES_H
#define REEL_CAPTURES_H

#include "extension/clips/conversion.h"

/*
 * A temporary file with the content of every sound block that was written up to a round, in order.
 * Blocks that are damaged are left out, with a remark. It raises an error if a disk does.
 */
File capture_read(int64 recording, int64 last_round, Conversion *conversion);

#endif
