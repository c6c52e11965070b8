/* The admission functions' SQL values as the scheduling modules take them, checked. */
#ifndef REEL_ADMISSION_INPUT_H
#define REEL_ADMISSION_INPUT_H

#include "fmgr.h"

#include "extension/scheduling/admission.h"

#define NO_ARGUMENT (-1)

/* Arrivals in order of time, and those of one instant in order of id. */
typedef struct Arrivals
{
    int count;
    Arrival *items;
    int64 *ids;
} Arrivals;

Policy policy_argument(FunctionCallInfo fcinfo, int number);

/* A bigint that is neither NULL nor negative. */
int64 amount_argument(FunctionCallInfo fcinfo, int number, const char *name);

/* An array of reel.arrival, with the times held in another argument, or NO_ARGUMENT. */
Arrivals arrivals_argument(FunctionCallInfo fcinfo, int number, int held_number);

/* An interval above zero. */
int64 span_us_from(Datum span, const char *name);

/* To and from a reel.partitioning. The function's result must be of that type. */
Partitions partitions_argument(FunctionCallInfo fcinfo, int number);
Datum partitions_result(FunctionCallInfo fcinfo, const Partitions *partitions);

/* The elements of an array of float8, which lie between zero and `most`. */
const double *weights_from(Datum array, double most, int *count);
Datum weights_datum(const double *weights, int count);

#endif
