/* Short queries through SPI, to which the caller has connected. Each column counts from 1. */
#ifndef REEL_QUERY_H
#define REEL_QUERY_H

#include "catalog/pg_type.h"
#include "executor/spi.h"
#include "utils/timestamp.h"

typedef struct Parameter
{
    Oid type;
    Datum value;
    bool is_null;
} Parameter;

#define int8_parameter(value) ((Parameter){INT8OID, Int64GetDatum(value), false})
#define bool_parameter(value) ((Parameter){BOOLOID, BoolGetDatum(value), false})

/* NULL and the empty string are both SQL's NULL. */
Parameter text_parameter(const char *value);

/* NULL bytes are SQL's NULL. */
Parameter bytea_parameter(const void *bytes, int64 size);

/* An array of a type's values, none of them NULL. It needs a transaction. */
Datum array_datum(Oid type, Datum *elements, int count);

/* The rows stay until SPI_finish. */
SPITupleTable *query_with(const char *sql, const Parameter *parameters, int count);

#define query(sql, ...)                                                                            \
    query_with(sql, (Parameter[]){__VA_ARGS__}, lengthof(((Parameter[]){__VA_ARGS__})))

/* NULL gives zero, false or the empty string. */
Datum row_datum(SPITupleTable *rows, uint64 row, int column);
char *row_text(SPITupleTable *rows, uint64 row, int column);
bool row_is_null(SPITupleTable *rows, uint64 row, int column);

#define row_int64(rows, row, column) DatumGetInt64(row_datum(rows, row, column))
#define row_int32(rows, row, column) DatumGetInt32(row_datum(rows, row, column))
#define row_bool(rows, row, column) DatumGetBool(row_datum(rows, row, column))

/* Between timestamptz and the clock that rounds follow. */
#define POSTGRES_EPOCH_US ((POSTGRES_EPOCH_JDATE - UNIX_EPOCH_JDATE) * USECS_PER_DAY)

#define instant_parameter(us)                                                                      \
    ((Parameter){TIMESTAMPTZOID, TimestampTzGetDatum((us)-POSTGRES_EPOCH_US), false})

#endif
