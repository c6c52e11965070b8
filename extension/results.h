/* Results of functions with several OUT parameters. */
#ifndef REEL_RESULTS_H
#define REEL_RESULTS_H

#include "access/htup_details.h"
#include "funcapi.h"
#include "utils/timestamp.h"

static inline Datum result_row(FunctionCallInfo fcinfo, Datum *values, bool *nulls)
{
    TupleDesc description;

    if (get_call_result_type(fcinfo, NULL, &description) != TYPEFUNC_COMPOSITE)
        elog(ERROR, "return type must be a row type");
    return HeapTupleGetDatum(heap_form_tuple(BlessTupleDesc(description), values, nulls));
}

static inline Datum interval_datum(int64 us)
{
    Interval *span = palloc0(sizeof(Interval));

    span->time = us;
    return IntervalPGetDatum(span);
}

#endif
