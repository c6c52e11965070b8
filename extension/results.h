/* What SQL functions return. Wherever `nulls` is NULL, no value of the row is. */
#ifndef REEL_RESULTS_H
#define REEL_RESULTS_H

#include "funcapi.h"
#include "utils/timestamp.h"

#include "storage/disk/model.h"

/* The result of a function with several OUT parameters. */
Datum result_row(FunctionCallInfo fcinfo, Datum *values, bool *nulls);

/* One more row of a function that has called InitMaterializedSRF. */
void add_row(FunctionCallInfo fcinfo, Datum *values, bool *nulls);

Datum interval_datum(int64 us);

/* `type` is that of reel.disk_model. */
Datum model_datum(const DiskModel *model, Oid type);

#endif
