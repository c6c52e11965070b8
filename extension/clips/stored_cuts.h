/* Cuts of placed renditions, gathered into a file that the converter can read. */
#ifndef REEL_STORED_CUTS_H
#define REEL_STORED_CUTS_H

#include "storage/fd.h"
#include "utils/array.h"

/* Splices an array of reel.stored_cut into a new temporary file, as one transport stream. */
File stored_cuts_read(ArrayType *cuts);

#endif
