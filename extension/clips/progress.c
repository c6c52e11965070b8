/* The functions behind reel.progress. */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/builtins.h"

#include "bgworker/progress.h"
#include "extension/results.h"
#include "extension/server.h"

PG_FUNCTION_INFO_V1(reel_begin_task);
PG_FUNCTION_INFO_V1(reel_end_task);
PG_FUNCTION_INFO_V1(reel_task_status);

static const char *text_or_empty(FunctionCallInfo fcinfo, int number)
{
    return PG_ARGISNULL(number) ? "" : text_to_cstring(PG_GETARG_TEXT_PP(number));
}

Datum reel_begin_task(PG_FUNCTION_ARGS)
{
    require_streamer();
    progress_begin(text_or_empty(fcinfo, 0), text_or_empty(fcinfo, 1), text_or_empty(fcinfo, 2));
    PG_RETURN_VOID();
}

Datum reel_end_task(PG_FUNCTION_ARGS)
{
    progress_end();
    PG_RETURN_VOID();
}

static void add_task(FunctionCallInfo fcinfo, const Progress *progress)
{
    Datum values[] = {
        Int32GetDatum(progress->pid),           Int64GetDatum(progress->job),
        CStringGetTextDatum(progress->task),    CStringGetTextDatum(progress->clip),
        CStringGetTextDatum(progress->profile), CStringGetTextDatum(progress->stage),
        Int64GetDatum(progress->done_bytes),    Int64GetDatum(progress->total_bytes),
    };
    bool nulls[lengthof(values)] = {
        [1] = progress->job == 0, [4] = progress->profile[0] == '\0', progress->stage[0] == '\0'};

    add_row(fcinfo, values, nulls);
}

Datum reel_task_status(PG_FUNCTION_ARGS)
{
    require_streamer();
    InitMaterializedSRF(fcinfo, 0);
    for (int backend = 1; backend <= MaxBackends; backend++)
    {
        Progress progress = progress_of(backend);

        if (progress.pid != 0)
            add_task(fcinfo, &progress);
    }
    PG_RETURN_VOID();
}
