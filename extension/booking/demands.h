/* Values of reel.demand as the scheduling modules take them. */
#ifndef REEL_DEMANDS_H
#define REEL_DEMANDS_H

#include "utils/array.h"

#include "extension/scheduling/timeline.h"

/* Raises an error for a NULL, or for a number that is out of range. */
Demands demands_from(ArrayType *array);

bool demands_use(Demands demands, int32 resource);

/* From the two arrays of reel.capacities. */
Resource *resources_from(ArrayType *id_array, ArrayType *capacity_array, int *count);

#endif
