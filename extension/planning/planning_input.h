/* The planning functions' SQL values as the scheduling modules take them, checked. */
#ifndef REEL_PLANNING_INPUT_H
#define REEL_PLANNING_INPUT_H

#include "fmgr.h"
#include "utils/array.h"

#include "extension/scheduling/offer.h"

/* The elements of an array of offers or tasks. None is NULL, and no two share an id. */
typedef struct Records
{
    int count;
    HeapTupleHeader *values;
    int64 *ids;
} Records;

/* `kind` names one element in errors. */
Records records_from(ArrayType *array, const char *kind);

/* A field of a record, which must not be NULL. */
Datum record_field(const Records *records, int index, const char *kind, const char *field);

/* Each reel.offer as a clip of constant rate, with the paper's buffer of two units. */
Offer *offers_from(const Records *records, int64 round_us);

/* The length of a round, in microseconds. */
int64 round_argument(FunctionCallInfo fcinfo, int number);

/* An integer from one to `most`. */
int32 count_argument(FunctionCallInfo fcinfo, int number, const char *name, int32 most);

/* A bigint that is not negative. NULL is UNLIMITED. */
int64 limit_argument(FunctionCallInfo fcinfo, int number, const char *name);

/* The position of a text, or of a text argument, among `choices`, which end with NULL. */
int choice_of(const char *given, const char *name, const char *const *choices);
int choice_argument(FunctionCallInfo fcinfo, int number, const char *name,
                    const char *const *choices);

#endif
