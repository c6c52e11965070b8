/*
 * The configuration planner (Ghandeharizadeh, Kim and Shahabi, section 4).
 *
 * A survey sizes every configuration that its subject allows. Of those that meet the goals, the
 * planner takes the one that needs least memory; or, with no goal for latency, the quickest.
 */
#ifndef REEL_DISK_CONFIGURE_H
#define REEL_DISK_CONFIGURE_H

#include "storage/disk/sizing.h"

#define NO_GOAL INT64_MAX

typedef struct Goals
{
    int64_t latency_us;
    int64_t memory_bytes;
} Goals;

/* What a survey found. A least figure is NO_GOAL if no configuration counts towards it. */
typedef struct Findings
{
    Goals goals;
    bool met;
    Sizing best;
    Goals least;      /* of all that carry the streams */
    Goals least_else; /* each of those that meet the other goal */
} Findings;

/* A subject's own struct begins with this. */
typedef struct Survey Survey;
struct Survey
{
    void (*run)(const Survey *survey, const Mix *mix, Findings *findings);
    void (*check_interrupts)(void); /* may leave by longjmp */
};

/* For surveys to call with each configuration that carries the streams. */
void consider(Findings *findings, const Sizing *sizing);

Findings configure(const Survey *survey, const Mix *mix, Goals goals);

/* The most streams in the proportions of a mix, up to `limit`, for which the goals can be met. */
int32_t most_streams(const Survey *survey, const Mix *mix, Goals goals, int32_t limit);

/* The paper's subject: one disk, with a round of any length. */
typedef struct DiskSurvey
{
    Survey survey;
    DiskModel model;
    Configuration fixed; /* regions and groups are searched where they are zero */
} DiskSurvey;

DiskSurvey disk_survey(const DiskModel *model, Configuration fixed, void (*check_interrupts)(void));

#endif
