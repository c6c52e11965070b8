#include "storage/disk/configure.h"

static void lower(int64_t *least, int64_t value)
{
    if (*least > value)
        *least = value;
}

static bool is_better(const Sizing *one, const Sizing *other, Goals goals)
{
    bool by_latency = goals.latency_us == NO_GOAL ? one->latency_us != other->latency_us
                                                  : one->memory_bytes == other->memory_bytes;

    return by_latency ? one->latency_us < other->latency_us
                      : one->memory_bytes < other->memory_bytes;
}

void consider(Findings *findings, const Sizing *sizing)
{
    bool in_time = sizing->latency_us <= findings->goals.latency_us;
    bool in_memory = sizing->memory_bytes <= findings->goals.memory_bytes;

    lower(&findings->least.latency_us, sizing->latency_us);
    lower(&findings->least.memory_bytes, sizing->memory_bytes);
    if (in_memory)
        lower(&findings->least_else.latency_us, sizing->latency_us);
    if (in_time)
        lower(&findings->least_else.memory_bytes, sizing->memory_bytes);
    if (in_time && in_memory &&
        (!findings->met || is_better(sizing, &findings->best, findings->goals)))
    {
        findings->met = true;
        findings->best = *sizing;
    }
}

Findings configure(const Survey *survey, const Mix *mix, Goals goals)
{
    Findings findings = {
        .goals = goals, .least = {NO_GOAL, NO_GOAL}, .least_else = {NO_GOAL, NO_GOAL}};

    survey->run(survey, mix, &findings);
    return findings;
}

int32_t most_streams(const Survey *survey, const Mix *mix, Goals goals, int32_t limit)
{
    int32_t enough = 0;
    int32_t too_many = limit + 1;

    while (too_many - enough > 1)
    {
        Mix tried = mix_scaled(mix, (enough + too_many) / 2);

        if (configure(survey, &tried, goals).met)
            enough = tried.streams;
        else
            too_many = tried.streams;
    }
    return enough;
}

static void survey_groups(const DiskSurvey *disk, const Mix *mix, Configuration tried,
                          Findings *findings)
{
    int32_t most = tried.groups > 0 && tried.groups < mix->streams ? tried.groups : mix->streams;
    bool searched = tried.groups == 0 && technique_has_groups(tried.technique);
    Sizing sizing;

    /* More groups only add seeks, so none fits after the first that does not. */
    for (tried.groups = searched ? 1 : most;
         tried.groups <= most && size_disk(&disk->model, mix, tried, &sizing); tried.groups++)
        consider(findings, &sizing);
}

static void survey_disk(const Survey *survey, const Mix *mix, Findings *findings)
{
    const DiskSurvey *disk = (const DiskSurvey *)survey;
    Configuration tried = disk->fixed;
    bool searched = tried.regions == 0 && technique_has_regions(tried.technique);
    int32_t fewest = tried.regions > 0 ? tried.regions : 1;

    for (tried.regions = fewest; tried.regions <= (searched ? MOST_REGIONS : fewest);
         tried.regions++)
    {
        survey->check_interrupts();
        survey_groups(disk, mix, tried, findings);
    }
}

DiskSurvey disk_survey(const DiskModel *model, Configuration fixed, void (*check_interrupts)(void))
{
    return (DiskSurvey){{survey_disk, check_interrupts}, *model, fixed};
}
