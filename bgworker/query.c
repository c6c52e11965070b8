#include "postgres.h"

#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"

#include "bgworker/query.h"

#define MOST_PARAMETERS 32

Parameter text_parameter(const char *value)
{
    if (value == NULL || *value == '\0')
        return (Parameter){TEXTOID, (Datum)0, true};
    return (Parameter){TEXTOID, CStringGetTextDatum(value), false};
}

Parameter bytea_parameter(const void *bytes, int64 size)
{
    bytea *value;

    if (bytes == NULL)
        return (Parameter){BYTEAOID, (Datum)0, true};
    value = palloc(VARHDRSZ + size);
    SET_VARSIZE(value, VARHDRSZ + size);
    memcpy(VARDATA(value), bytes, size);
    return (Parameter){BYTEAOID, PointerGetDatum(value), false};
}

Datum array_datum(Oid type, Datum *elements, int count)
{
    int16 length;
    bool by_value;
    char alignment;

    get_typlenbyvalalign(type, &length, &by_value, &alignment);
    return PointerGetDatum(construct_array(elements, count, type, length, by_value, alignment));
}

SPITupleTable *query_with(const char *sql, const Parameter *parameters, int count)
{
    Oid types[MOST_PARAMETERS] = {0};
    Datum values[MOST_PARAMETERS] = {0};
    char nulls[MOST_PARAMETERS] = {0};
    int result;

    if (count > MOST_PARAMETERS)
        elog(ERROR, "query has too many parameters: %s", sql);
    for (int i = 0; i < count; i++)
    {
        types[i] = parameters[i].type;
        values[i] = parameters[i].value;
        nulls[i] = parameters[i].is_null ? 'n' : ' ';
    }
    result = SPI_execute_with_args(sql, count, types, values, nulls, false, 0);
    if (result < 0)
        elog(ERROR, "query failed with %s: %s", SPI_result_code_string(result), sql);
    return SPI_tuptable;
}

static Datum fetch(SPITupleTable *rows, uint64 row, int column, bool *is_null)
{
    if (row >= rows->numvals)
        ereport(ERROR, errcode(ERRCODE_NO_DATA_FOUND),
                errmsg("a row of pg_reel's tables is missing"),
                errhint("It may have been deleted meanwhile. Try again."));
    return SPI_getbinval(rows->vals[row], rows->tupdesc, column, is_null);
}

Datum row_datum(SPITupleTable *rows, uint64 row, int column)
{
    bool is_null;
    Datum value = fetch(rows, row, column, &is_null);

    return is_null ? (Datum)0 : value;
}

bool row_is_null(SPITupleTable *rows, uint64 row, int column)
{
    bool is_null;

    (void)fetch(rows, row, column, &is_null);
    return is_null;
}

char *row_text(SPITupleTable *rows, uint64 row, int column)
{
    return row_is_null(rows, row, column) ? pstrdup("")
                                          : SPI_getvalue(rows->vals[row], rows->tupdesc, column);
}
