/* SQL values as the C modules take them. Each raises an error that names a bad value. */
#ifndef REEL_ARGUMENTS_H
#define REEL_ARGUMENTS_H

#include "access/htup.h"
#include "datatype/timestamp.h"
#include "fmgr.h"
#include "utils/array.h"

#include "storage/disk/model.h"

/* Raises null_value_not_allowed if an argument is NULL. */
void require_argument(FunctionCallInfo fcinfo, int number, const char *name);

/* A field of a composite value, which must not be NULL. */
Datum required_field(HeapTupleHeader value, const char *type, const char *field);

/* The elements of an array of composite values, none of which may be NULL. */
HeapTupleHeader *composite_elements(ArrayType *array, int *count);

/* A day is 24 hours. Months and years have no fixed length, and are refused. */
int64 interval_us(const Interval *span, const char *name);

/* A reel.disk_model that leaves time to read in a round of the given length. */
DiskModel disk_model_from(HeapTupleHeader value, int64 round_us);

/* Like errcode_for_file_access, which takes a path that is too long or loops for an internal error.
 */
int errcode_for_path(void);

#endif
