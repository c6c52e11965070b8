#include "extension/scheduling/survey.h"

#include <math.h>

#include "storage/arithmetic.h"

/* The effort of trying a start, or of aiming a probe. */
#define STEPS_PER_TRIAL 4

/* A mark of the footprint as it falls at one turn. */
typedef struct Probe
{
    const int64_t *loads;
    int64_t room; /* the capacity less the mark's amount */
    double scale; /* one over the capacity */
    int32_t phase;
    int32_t resource;
} Probe;

/* Neighbouring marks meet much the same load, so a bad start shows sooner in scattered order. */
static void scatter_marks(Footprint *footprint)
{
    for (int32_t i = 1; i < footprint->count; i++)
    {
        uint32_t golden_fraction = (uint32_t)i * UINT32_C(2654435769);
        uint64_t other = (uint64_t)golden_fraction * (uint64_t)(i + 1) >> 32;
        Mark mark = footprint->marks[i];

        footprint->marks[i] = footprint->marks[other];
        footprint->marks[other] = mark;
    }
}

/* How good a start is. Both figures are shares of capacity. */
typedef struct Score
{
    double excess;  /* less is better; above zero just if the start does not fit */
    double contact; /* more is better */
} Score;

/* A search in progress. */
typedef struct Survey
{
    const Workspace *workspace;
    const Terrain *terrain;
    const Footprint *footprint;
    const StartSearch *search;
    int32_t *positions; /* by resource: its position among the search's disks plus one, or zero */
    Probe *probes; /* most starts fail at the first few, so the rest are aimed only when needed */
    int32_t aimed;
    Probe flanks[2]; /* where the first demand would be a step before its run, and a step after */
    double most_credit; /* that snugness can earn at this turn */
    Start best;
    Score best_score;
} Survey;

static Probe probe_for(const Survey *survey, Mark mark, int32_t turn)
{
    const StartSearch *search = survey->search;
    int32_t position = survey->positions[mark.resource];
    int32_t resource =
        position == 0 ? mark.resource : search->disks[(position - 1 + turn) % search->disk_count];
    int64_t capacity = survey->terrain->capacities[resource];

    return (Probe){.loads = survey->terrain->loads_of(survey->terrain->owner, resource),
                   .room = capacity - min64(mark.amount, LOAD_CEILING),
                   .scale = 1 / (double)max64(capacity, 1),
                   .phase = mark.phase,
                   .resource = resource};
}

static Mark flank_mark(const Demand *demand, int64_t step, int32_t cycle)
{
    int64_t phase = floor_mod(demand->first_round, cycle) +
                    multiply_mod(floor_mod(step, cycle), demand->stride, cycle);

    return (Mark){.resource = demand->resources[floor_mod(step, demand->resource_count)],
                  .phase = (int32_t)(phase % cycle),
                  .amount = demand->amount};
}

static int64_t overrun(const Probe *probe, int32_t delay, int32_t cycle)
{
    int32_t phase = probe->phase + delay;

    return probe->loads[phase < cycle ? phase : phase - cycle] - probe->room;
}

/* The score of a start whose fullest round is over capacity by the share `excess`. */
static Score score_of(const Survey *survey, int32_t delay, double excess)
{
    double contact = 0;

    for (int i = 0; i < 2; i++)
    {
        const Probe *flank = &survey->flanks[i];
        double height = (double)survey->search->demands[0].amount * flank->scale;
        double wall =
            (double)overrun(flank, delay, survey->footprint->cycle) * flank->scale - excess;

        if (wall > 0)
            contact += wall < height ? wall : height;
    }
    return (Score){excess > 0 ? excess : excess - survey->search->snugness * contact, contact};
}

/* A score only gets worse as `excess` rises, so one full round can rule a start out. */
static bool may_be_best(const Survey *survey, int32_t delay, double excess)
{
    Score best = survey->best_score;

    if (excess - survey->most_credit > best.excess)
        return false;

    Score score = score_of(survey, delay, excess);

    return score.excess < best.excess ||
           (score.excess == best.excess && score.contact > best.contact);
}

static void try_start(Survey *survey, int32_t turn, int32_t delay)
{
    const Footprint *footprint = survey->footprint;
    Probe *probes = survey->probes;
    int32_t fullest = 0;
    double worst = -INFINITY;

    for (int32_t i = 0; i < footprint->count; i++)
    {
        if (i == survey->aimed)
            probes[survey->aimed++] = probe_for(survey, footprint->marks[i], turn);

        double excess = (double)overrun(&probes[i], delay, footprint->cycle) * probes[i].scale;

        if (excess <= worst)
            continue;
        if (!may_be_best(survey, delay, excess))
        {
            /* The probe that ruled this start out will most likely rule out the next one too. */
            Probe decisive = probes[i];

            probes[i] = probes[0];
            probes[0] = decisive;
            return;
        }
        worst = excess;
        fullest = i;
    }
    survey->best_score = score_of(survey, delay, worst);
    survey->best = (Start){.delay = delay,
                           .turn = turn,
                           .resource = probes[fullest].resource,
                           .missing = max64(0, overrun(&probes[fullest], delay, footprint->cycle))};
}

/* Returns the effort. */
static int64_t try_turn(Survey *survey, int32_t turn)
{
    const Demand *first = &survey->search->demands[0];
    int32_t cycle = survey->footprint->cycle;
    int64_t delays = min64(survey->search->delays, cycle);

    survey->aimed = 0;
    survey->flanks[0] = probe_for(survey, flank_mark(first, -1, cycle), turn);
    survey->flanks[1] = probe_for(survey, flank_mark(first, first->steps, cycle), turn);
    survey->most_credit = survey->search->snugness * (double)first->amount *
                          (survey->flanks[0].scale + survey->flanks[1].scale);
    for (int32_t delay = 0; delay < delays; delay++)
    {
        if (delay % 1024 == 0)
            survey->workspace->check_interrupts();
        try_start(survey, turn, delay);
    }
    return STEPS_PER_TRIAL * (delays + survey->aimed);
}

Start survey_starts(const Workspace *workspace, const Terrain *terrain, Footprint *footprint,
                    const StartSearch *search, int64_t *effort)
{
    Survey survey = {.workspace = workspace,
                     .terrain = terrain,
                     .footprint = footprint,
                     .search = search,
                     .positions = WORKSPACE_ARRAY(workspace, int32_t, terrain->resource_count),
                     .probes = WORKSPACE_ARRAY(workspace, Probe, footprint->count),
                     .best_score = {.excess = INFINITY}};

    scatter_marks(footprint);
    for (int32_t i = 0; i < search->disk_count; i++)
        survey.positions[search->disks[i]] = i + 1;
    for (int32_t turn = 0; turn < max64(search->disk_count, 1); turn++)
        if (search->turn_allowed == NULL || search->turn_allowed[turn])
            *effort += try_turn(&survey, turn);

    workspace->release(survey.probes);
    workspace->release(survey.positions);
    return survey.best;
}
