#include "postgres.h"

#include "catalog/pg_type.h"
#include "common/int.h"
#include "executor/executor.h"
#include "lib/stringinfo.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "extension/arguments.h"
#include "extension/scheduling/packing.h"

void require_argument(FunctionCallInfo fcinfo, int number, const char *name)
{
    if (PG_ARGISNULL(number))
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("%s must not be null", name),
                errhint("Give a value for %s.", name));
}

Datum required_field(HeapTupleHeader value, const char *type, const char *field)
{
    bool is_null;
    Datum datum = GetAttributeByName(value, field, &is_null);

    if (is_null)
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                errmsg("%s of a %s must not be null", field, type),
                errhint("Give a value for every field."));
    return datum;
}

HeapTupleHeader *composite_elements(ArrayType *array, int *count)
{
    Datum *values;
    HeapTupleHeader *elements;

    deconstruct_array(array, ARR_ELEMTYPE(array), -1, false, TYPALIGN_DOUBLE, &values, NULL, count);
    elements = palloc(*count * sizeof(HeapTupleHeader));
    for (int i = 0; i < *count; i++)
        elements[i] = DatumGetHeapTupleHeader(values[i]);
    return elements;
}

int64 interval_us(const Interval *span, const char *name)
{
    int64 us;

    if (span->month != 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("%s must not contain months or years", name),
                errhint("Give it in days, hours, minutes and seconds."));
    if (pg_mul_s64_overflow(span->day, USECS_PER_DAY, &us) ||
        pg_add_s64_overflow(us, span->time, &us))
        ereport(ERROR, errcode(ERRCODE_DATETIME_VALUE_OUT_OF_RANGE),
                errmsg("%s is out of range", name));
    return us;
}

static int64 model_time_us(HeapTupleHeader value, const char *field)
{
    int64 us = interval_us(DatumGetIntervalP(required_field(value, "disk model", field)), field);

    if (us < 0 || us > USECS_PER_DAY)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("%s of a disk model must lie between zero and one day", field));
    return us;
}

DiskModel disk_model_from(HeapTupleHeader value, int64 round_us)
{
    DiskModel model = {
        .transfer_rate = DatumGetInt64(required_field(value, "disk model", "transfer_rate")),
        .seek_us = model_time_us(value, "seek"),
        .latency_us = model_time_us(value, "latency"),
    };

    if (model.transfer_rate <= 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("transfer_rate of a disk model must be above zero, not %lld",
                       (long long)model.transfer_rate),
                errhint("Give it in bits a second."));
    if (2 * model.seek_us + model.latency_us >= round_us)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("disk model leaves no time to read"),
                errdetail("Two seeks and one latency take %.3f ms; a round is %.3f ms.",
                          (double)(2 * model.seek_us + model.latency_us) / 1000,
                          (double)round_us / 1000),
                errhint("Give seek and latency with their units, as in '8 ms'."));
    return model;
}

int32 count_argument(FunctionCallInfo fcinfo, int number, const char *name, int32 most)
{
    require_argument(fcinfo, number, name);

    int32 count = PG_GETARG_INT32(number);

    if (count < 1 || count > most)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("%s is out of range", name),
                errdetail("It is %d.", count), errhint("Give a number from 1 to %d.", most));
    return count;
}

int64 limit_argument(FunctionCallInfo fcinfo, int number, const char *name)
{
    int64 limit = PG_ARGISNULL(number) ? UNLIMITED : PG_GETARG_INT64(number);

    if (limit < 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("%s must not be negative", name), errdetail("It is %lld.", (long long)limit),
                errhint("Give NULL for no limit."));
    return limit;
}

int choice_of(const char *given, const char *name, const char *const *choices)
{
    StringInfoData known;

    initStringInfo(&known);
    for (int i = 0; choices[i] != NULL; i++)
    {
        if (strcmp(given, choices[i]) == 0)
            return i;
        appendStringInfo(&known, "%s'%s'", i > 0 ? ", " : "", choices[i]);
    }
    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("unknown %s \"%s\"", name, given), errdetail("The choices are %s.", known.data),
            errhint("Give one of them, in lower case."));
}

int choice_argument(FunctionCallInfo fcinfo, int number, const char *name,
                    const char *const *choices)
{
    require_argument(fcinfo, number, name);
    return choice_of(text_to_cstring(PG_GETARG_TEXT_PP(number)), name, choices);
}

DiskModel model_argument(FunctionCallInfo fcinfo, int number, int64 round_us)
{
    require_argument(fcinfo, number, "model");
    return disk_model_from(PG_GETARG_HEAPTUPLEHEADER(number), round_us);
}

static const void *elements_of(ArrayType *array, int *count)
{
    if (array_contains_nulls(array))
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED),
                errmsg("array must not contain nulls"));
    *count = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));
    return ARR_DATA_PTR(array);
}

const int32 *int32_elements(ArrayType *array, int *count)
{
    return elements_of(array, count);
}

const int64 *int64_elements(ArrayType *array, int *count)
{
    return elements_of(array, count);
}

const double *float8_elements(ArrayType *array, int *count)
{
    return elements_of(array, count);
}

Datum *interval_elements(ArrayType *array, int *count)
{
    Datum *elements;

    deconstruct_array(array, INTERVALOID, sizeof(Interval), false, TYPALIGN_DOUBLE, &elements, NULL,
                      count);
    return elements;
}

MediaIndex index_from(bytea *bytes)
{
    MediaIndex index;

    if (!media_index_open(&index, VARDATA_ANY(bytes), VARSIZE_ANY_EXHDR(bytes)))
        ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg("the index of a rendition is damaged"),
                errhint("Delete the clip and ingest it again."));
    return index;
}
