/* Arrays of composite values that each have an id, such as offers, tasks and arrivals. */
#ifndef REEL_RECORDS_H
#define REEL_RECORDS_H

#include "access/htup.h"
#include "utils/array.h"

/* No element is NULL, and no two share an id. */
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

#endif
