/* SQL values as the C modules take them. Each raises an error that names a bad value. */
#ifndef REEL_ARGUMENTS_H
#define REEL_ARGUMENTS_H

#include "access/htup.h"
#include "datatype/timestamp.h"
#include "fmgr.h"
#include "utils/array.h"

#include "storage/disk/model.h"
#include "storage/media/index.h"

/* Raises null_value_not_allowed if an argument is NULL. */
void require_argument(FunctionCallInfo fcinfo, int number, const char *name);

/* A field of a composite value, which must not be NULL. */
Datum required_field(HeapTupleHeader value, const char *type, const char *field);

/* The elements of an array of composite values, none of which may be NULL. */
HeapTupleHeader *composite_elements(ArrayType *array, int *count);

/* The elements of an array of int, bigint, float8 or interval, which has no NULL. */
const int32 *int32_elements(ArrayType *array, int *count);
const int64 *int64_elements(ArrayType *array, int *count);
const double *float8_elements(ArrayType *array, int *count);
Datum *interval_elements(ArrayType *array, int *count);

/* A day is 24 hours. Months and years have no fixed length, and are refused. */
int64 interval_us(const Interval *span, const char *name);

/* A reel.disk_model that leaves time to read in a round of the given length. */
DiskModel disk_model_from(HeapTupleHeader value, int64 round_us);
DiskModel model_argument(FunctionCallInfo fcinfo, int number, int64 round_us);

/* The index of a rendition, which points into the bytes. */
MediaIndex index_from(bytea *bytes);

/* An integer from one to `most`. */
int32 count_argument(FunctionCallInfo fcinfo, int number, const char *name, int32 most);

/* A bigint that is not negative. NULL is UNLIMITED. */
int64 limit_argument(FunctionCallInfo fcinfo, int number, const char *name);

/* The position of a text, or of a text argument, among `choices`, which end with NULL. */
int choice_of(const char *given, const char *name, const char *const *choices);
int choice_argument(FunctionCallInfo fcinfo, int number, const char *name,
                    const char *const *choices);

#endif
