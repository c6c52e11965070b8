/* The functions of sql/11_sizing.sql and sql/23_tuning.sql. */
#include "postgres.h"

#include "lib/stringinfo.h"
#include "utils/builtins.h"

#include "extension/arguments.h"
#include "extension/results.h"
#include "extension/workspace.h"
#include "storage/disk/tuning.h"

#define LARGEST_PAGE_BYTES (INT64_C(1) << 30)

/* Every configuration meets this, and yet the choice goes by memory. */
#define ANY_LATENCY ((Goals){NO_GOAL - 1, NO_GOAL})

PG_FUNCTION_INFO_V1(reel_disk_needs);
PG_FUNCTION_INFO_V1(reel_plan_disk);
PG_FUNCTION_INFO_V1(reel_most_streams);
PG_FUNCTION_INFO_V1(reel_plan_array);

static void add_class(Mix *mix, int32 streams, int64 rate)
{
    if (streams < 0 || streams > MOST_MIX_STREAMS - mix->streams)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE), errmsg("streams is out of range"),
                errdetail("It is %d.", streams),
                errhint("Give from 1 to %d streams in all.", MOST_MIX_STREAMS));
    if (rate <= 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("rate must be above zero, not %lld", (long long)rate),
                errhint("Give it in bits a second."));
    mix_add(mix, (StreamClass){streams, rate});
}

static Mix mix_argument(FunctionCallInfo fcinfo, int number)
{
    const char *type = "stream class";
    HeapTupleHeader *classes;
    Mix mix = {0};
    int count;

    require_argument(fcinfo, number, "mix");
    classes = composite_elements(PG_GETARG_ARRAYTYPE_P(number), &count);
    if (count > MOST_STREAM_CLASSES)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                errmsg("a mix may have %d classes, not %d", MOST_STREAM_CLASSES, count),
                errhint("Count streams of nearly the same rate as one class, at the highest."));
    for (int i = 0; i < count; i++)
        add_class(&mix, DatumGetInt32(required_field(classes[i], type, "streams")),
                  DatumGetInt64(required_field(classes[i], type, "rate")));
    if (mix.streams == 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("there are no streams to plan for"), errhint("Give at least one."));
    return mix;
}

/* A latency and, after it, an amount of memory. */
static Goals goals_argument(FunctionCallInfo fcinfo, int first)
{
    Goals goals = {NO_GOAL, NO_GOAL};

    if (!PG_ARGISNULL(first))
        goals.latency_us = interval_us(PG_GETARG_INTERVAL_P(first), "startup_latency");
    if (!PG_ARGISNULL(first + 1))
        goals.memory_bytes = limit_argument(fcinfo, first + 1, "memory");
    if (goals.latency_us < 0)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("startup_latency must not be negative"), errhint("Give NULL for no limit."));
    return goals;
}

/* In whole milliseconds, rounded up so that it works when it is typed back in. */
static char *latency_text(int64 us)
{
    int64 ms = (us + 999) / 1000;

    return psprintf("a latency of %lld.%03d s", (long long)(ms / 1000), (int)(ms % 1000));
}

static char *memory_text(int64 bytes)
{
    return psprintf("%lld bytes of memory", (long long)bytes);
}

static char *streams_text(int32 streams)
{
    return psprintf("at most %d stream%s", streams, streams == 1 ? "" : "s");
}

static void refuse_streams(const Survey *survey, const Mix *mix)
{
    int32 most = most_streams(survey, mix, ANY_LATENCY, mix->streams);

    ereport(
        ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
        errmsg("the disks cannot carry %d stream%s", mix->streams, mix->streams == 1 ? "" : "s"),
        errdetail("At %.0f bits a second, the transfer rate leaves too little time to seek.",
                  mix_rate(mix)),
        most > 0 ? errhint("Give %s, or lower rates.", streams_text(most))
                 : errhint("Give a lower rate, or a faster disk."));
}

static void add_remedy(StringInfo remedies, const char *remedy)
{
    appendStringInfo(remedies, "%s%s", remedies->len > 0 ? ", or " : "", remedy);
}

static void refuse_goals(const Survey *survey, const Mix *mix, const Findings *findings)
{
    int32 most = most_streams(survey, mix, findings->goals, mix->streams);
    Goals alone = findings->least_else;
    StringInfoData remedies;

    initStringInfo(&remedies);
    if (alone.memory_bytes != NO_GOAL)
        add_remedy(&remedies, memory_text(alone.memory_bytes));
    if (alone.latency_us != NO_GOAL)
        add_remedy(&remedies, latency_text(alone.latency_us));
    if (remedies.len == 0)
    {
        Sizing quickest = configure(survey, mix, (Goals){NO_GOAL, NO_GOAL}).best;

        appendStringInfo(&remedies, "%s with %s", latency_text(quickest.latency_us),
                         memory_text(quickest.memory_bytes));
    }
    if (most > 0)
        add_remedy(&remedies, streams_text(most));

    ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("no configuration meets the goals"),
            errdetail("The quickest has %s, and the smallest needs %s.",
                      latency_text(findings->least.latency_us),
                      memory_text(findings->least.memory_bytes)),
            errhint("Give %s.", remedies.data));
}

/* Either error gives the nearest values that work. */
static Sizing configure_or_refuse(const Survey *survey, const Mix *mix, Goals goals)
{
    Findings findings = configure(survey, mix, goals);

    if (findings.least.memory_bytes == NO_GOAL)
        refuse_streams(survey, mix);
    if (!findings.met)
        refuse_goals(survey, mix, &findings);
    return findings.best;
}

static Datum configuration_row(FunctionCallInfo fcinfo, const Sizing *sizing)
{
    Datum values[] = {CStringGetTextDatum(technique_names[sizing->configuration.technique]),
                      Int32GetDatum(sizing->configuration.regions),
                      Int32GetDatum(sizing->configuration.groups),
                      Int64GetDatum(sizing->block_bytes),
                      interval_datum(sizing->round_us),
                      Int64GetDatum(sizing->memory_bytes),
                      interval_datum(sizing->latency_us)};

    return result_row(fcinfo, values, NULL);
}

/* Takes the positions of three arguments. It searches both regions and groups. */
static DiskSurvey survey_from(FunctionCallInfo fcinfo, int model, int technique, int page_size)
{
    Configuration fixed = {
        .technique = choice_argument(fcinfo, technique, "technique", technique_names),
        .page_bytes = PG_ARGISNULL(page_size) ? COARSE_GRAIN : PG_GETARG_INT64(page_size)};
    DiskModel disk;

    if (!PG_ARGISNULL(page_size) && (fixed.page_bytes < 1 || fixed.page_bytes > LARGEST_PAGE_BYTES))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("page_size must lie between 1 byte and 1 GB, not %lld",
                       (long long)fixed.page_bytes),
                errhint("Give NULL for coarse-grain sharing."));
    disk = model_argument(fcinfo, model, PG_INT64_MAX);
    return disk_survey(&disk, fixed, backend_workspace.check_interrupts);
}

static void check_technique(Configuration given, int32 streams)
{
    const char *name = technique_names[given.technique];

    if (given.regions > 1 && !technique_has_regions(given.technique))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("technique \"%s\" has no regions", name),
                errhint("Leave regions out, or use 'rebeca', 'oreo' or 'oreo_gss'."));
    if (given.groups > 0 && given.groups < streams && !technique_has_groups(given.technique))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("technique \"%s\" has no groups", name),
                errhint("Leave groups out, or use 'gss' or 'oreo_gss'."));
}

static Datum needs_row(FunctionCallInfo fcinfo, Sizing sizing)
{
    Datum values[] = {Int64GetDatum(sizing.block_bytes), Int32GetDatum(sizing.configuration.groups),
                      Int64GetDatum(sizing.memory_bytes), interval_datum(sizing.latency_us),
                      interval_datum(sizing.round_us)};

    return result_row(fcinfo, values, NULL);
}

/* reel.disk_needs(technique, streams, rate, model, regions, groups, page_size) */
Datum reel_disk_needs(PG_FUNCTION_ARGS)
{
    DiskSurvey disk = survey_from(fcinfo, 3, 0, 6);
    Mix mix = {0};

    require_argument(fcinfo, 2, "rate");
    add_class(&mix, count_argument(fcinfo, 1, "streams", MOST_MIX_STREAMS), PG_GETARG_INT64(2));
    disk.fixed.regions = count_argument(fcinfo, 4, "regions", MOST_REGIONS);
    if (!PG_ARGISNULL(5))
        disk.fixed.groups = count_argument(fcinfo, 5, "groups", mix.streams);
    check_technique(disk.fixed, mix.streams);
    return needs_row(fcinfo, configure_or_refuse(&disk.survey, &mix, ANY_LATENCY));
}

/* reel.plan_disk(mix, model, startup_latency, memory, technique, page_size) */
Datum reel_plan_disk(PG_FUNCTION_ARGS)
{
    Mix mix = mix_argument(fcinfo, 0);
    DiskSurvey disk = survey_from(fcinfo, 1, 4, 5);
    Sizing sizing = configure_or_refuse(&disk.survey, &mix, goals_argument(fcinfo, 2));

    return configuration_row(fcinfo, &sizing);
}

/* reel.most_streams(mix, model, startup_latency, memory, technique, page_size) */
Datum reel_most_streams(PG_FUNCTION_ARGS)
{
    Mix mix = mix_argument(fcinfo, 0);
    DiskSurvey disk = survey_from(fcinfo, 1, 4, 5);

    PG_RETURN_INT32(most_streams(&disk.survey, &mix, goals_argument(fcinfo, 2), MOST_MIX_STREAMS));
}

/* reel.plan_array(mix, model, startup_latency, memory, technique, clusters, cluster_size, ...) */
Datum reel_plan_array(PG_FUNCTION_ARGS)
{
    Mix mix = mix_argument(fcinfo, 0);
    ArrayShape shape = {.technique = choice_argument(fcinfo, 4, "technique", technique_names),
                        .clusters = count_argument(fcinfo, 5, "clusters", PG_INT16_MAX),
                        .cluster_size = count_argument(fcinfo, 6, "cluster_size", PG_INT16_MAX),
                        .rotates = !PG_ARGISNULL(7) && PG_GETARG_BOOL(7),
                        .read_ahead_bytes =
                            PG_ARGISNULL(8) ? USUAL_READ_AHEAD : Max(PG_GETARG_INT32(8), 0),
                        .most_region_rounds = limit_argument(fcinfo, 9, "region_rounds")};
    ArraySurvey array;
    Sizing sizing;

    shape.model = model_argument(fcinfo, 1, PG_INT64_MAX);
    array = array_survey(&shape, backend_workspace.check_interrupts);
    sizing = configure_or_refuse(&array.survey, &mix, goals_argument(fcinfo, 2));
    return configuration_row(fcinfo, &sizing);
}
