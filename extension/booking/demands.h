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

/* The elements of an array of int, bigint, float8 or interval, which has no NULL. */
const int32 *int32_elements(ArrayType *array, int *count);
const int64 *int64_elements(ArrayType *array, int *count);
const double *float8_elements(ArrayType *array, int *count);
Datum *interval_elements(ArrayType *array, int *count);

#endif
