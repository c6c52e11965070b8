/* The C behind reel.schedule: the planner and the load profile, on the server's own resources. */
#include "postgres.h"

#include "executor/executor.h"
#include "utils/builtins.h"

#include "extension/arguments.h"
#include "extension/booking/demands.h"
#include "extension/records.h"
#include "extension/results.h"
#include "extension/scheduling/load_profile.h"
#include "extension/scheduling/planner.h"
#include "extension/workspace.h"
#include "storage/arithmetic.h"

/* As in reel.memory_resource and reel.network_resource. */
#define MEMORY_ID (-1)
#define NETWORK_ID (-2)

PG_FUNCTION_INFO_V1(reel_steady_fit);
PG_FUNCTION_INFO_V1(reel_plan_line_up);

/* The scheduling modules number resources from zero; the ledger knows them by id. */
typedef struct Numbering
{
    const int32 *ids;
    int count;
} Numbering;

static int32 number_of(Numbering numbering, int32 id)
{
    for (int32 i = 0; i < numbering.count; i++)
        if (numbering.ids[i] == id)
            return i;
    return -1;
}

/* NULL unless every id has a number of its own. */
static int32 *numbers_of(Numbering numbering, const int32 *ids, int count)
{
    int32 *numbers = palloc(count * sizeof(int32));

    for (int i = 0; i < count; i++)
    {
        numbers[i] = number_of(numbering, ids[i]);
        if (numbers[i] < 0 || number_of((Numbering){ids, i}, ids[i]) >= 0)
            return NULL;
    }
    return numbers;
}

/* Leaves out the demands on other resources, and counts rounds from `base`. */
static Demands renumber(Demands demands, Numbering numbering, int64 base)
{
    Demand *items = palloc(demands.count * sizeof(Demand));
    int32 count = 0;

    for (int i = 0; i < demands.count; i++)
    {
        Demand demand = demands.items[i];

        demand.resources = numbers_of(numbering, demand.resources, demand.resource_count);
        demand.first_round = floor_mod(demand.first_round - base, demand.period);
        if (demand.resources != NULL)
            items[count++] = demand;
    }
    return (Demands){items, count};
}

static bool shares_resource(const Demand *demand, Demands others)
{
    for (int i = 0; i < demand->resource_count; i++)
        if (demands_use(others, demand->resources[i]))
            return true;
    return false;
}

/* A profile's size grows with its resources, so it gets only those that bear on what is wanted. */
static Numbering numbering_around(Demands wanted, Demands fixed, const Resource *all, int all_count,
                                  int64 *capacities)
{
    int32 *ids = palloc(all_count * sizeof(int32));
    Demand *near = palloc(fixed.count * sizeof(Demand));
    int32 near_count = 0;
    int count = 0;

    for (int i = 0; i < fixed.count; i++)
        if (shares_resource(&fixed.items[i], wanted))
            near[near_count++] = fixed.items[i];
    for (int i = 0; i < all_count; i++)
        if (demands_use(wanted, all[i].id) || demands_use((Demands){near, near_count}, all[i].id))
        {
            capacities[count] = Max(all[i].capacity, 1);
            ids[count++] = all[i].id;
        }
    return (Numbering){ids, count};
}

Datum reel_steady_fit(PG_FUNCTION_ARGS)
{
    Demands wanted = demands_from(PG_GETARG_ARRAYTYPE_P(0));
    Demands fixed = demands_from(PG_GETARG_ARRAYTYPE_P(1));
    int count;
    Resource *resources =
        resources_from(PG_GETARG_ARRAYTYPE_P(2), PG_GETARG_ARRAYTYPE_P(3), &count);
    int64 *capacities = palloc(count * sizeof(int64));
    Numbering numbering = numbering_around(wanted, fixed, resources, count, capacities);
    LoadProfile *profile;
    Start start;
    bool valid;

    wanted = renumber(wanted, numbering, 0);
    fixed = renumber(fixed, numbering, 0);
    valid = wanted.count > 0;
    for (int i = 0; i < wanted.count; i++)
        valid &= wanted.items[i].period == wanted.items[0].period;
    if (!valid)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("the wanted demands must share a period, and use the given resources"));

    profile = load_profile_create(&backend_workspace, capacities, numbering.count, ANY_CYCLE);
    for (int i = 0; i < fixed.count; i++)
        load_profile_add(profile, &fixed.items[i]);
    start = load_profile_best_start(
        profile, &(StartSearch){.demands = wanted.items,
                                .demand_count = wanted.count,
                                .delays = PG_GETARG_BOOL(4) ? wanted.items[0].period : 1});
    load_profile_destroy(profile);

    return result_row(fcinfo,
                      (Datum[]){Int64GetDatum(start.delay),
                                Int32GetDatum(numbering.ids[start.resource]),
                                Int64GetDatum(start.missing)},
                      (bool[]){start.missing > 0, start.missing == 0, start.missing == 0});
}

static int64 candidate_number(HeapTupleHeader candidate, const char *field, int64 least)
{
    int64 value = DatumGetInt64(required_field(candidate, "candidate", field));

    if (value < least || value > MAX_ROUNDS)
        ereport(ERROR, errcode(ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE),
                errmsg("%s of a candidate is out of range", field));
    return value;
}

static Offer offer_from(HeapTupleHeader candidate, Numbering disks, int64 base)
{
    Offer offer = {
        .length = candidate_number(candidate, "length", 1),
        .min_period = candidate_number(candidate, "min_period", 1),
        .rate = candidate_number(candidate, "rate", 1),
        .unit_bytes = candidate_number(candidate, "unit_bytes", 1),
        .size_bytes = candidate_number(candidate, "size_bytes", 0),
        .buffer_bytes = candidate_number(candidate, "buffer_bytes", 0),
        .hold_rounds = candidate_number(candidate, "hold_rounds", 0),
        .send_rate = candidate_number(candidate, "send_rate", 0),
        .conventional = DatumGetBool(required_field(candidate, "candidate", "conventional")),
        .priority = DatumGetInt32(required_field(candidate, "candidate", "priority")),
    };
    bool is_null;
    Datum value = GetAttributeByName(candidate, "pinned_round", &is_null);

    offer.period = candidate_number(candidate, "period", offer.min_period);
    offer.max_period = candidate_number(candidate, "max_period", offer.period);
    offer.phase_pinned = !is_null;
    if (offer.phase_pinned)
        offer.phase = floor_mod(DatumGetInt64(value) - base, offer.period);

    value = GetAttributeByName(candidate, "volumes", &is_null);
    if (!is_null)
    {
        const int32 *ids = int32_elements(DatumGetArrayTypeP(value), &offer.disk_count);

        offer.disks = numbers_of(disks, ids, offer.disk_count);
        if (offer.disks == NULL)
            ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                    errmsg("a candidate's volumes must be distinct ones of the array"));
    }
    return offer;
}

/* The array's volumes, then memory and the network, as a line-up numbers them. */
static Numbering numbering_of_line_up(ArrayType *volumes)
{
    int count;
    const int32 *volume_ids = int32_elements(volumes, &count);
    int32 *ids = palloc((count + 2) * sizeof(int32));

    memcpy(ids, volume_ids, count * sizeof(int32));
    ids[count] = MEMORY_ID;
    ids[count + 1] = NETWORK_ID;
    return (Numbering){ids, count + 2};
}

static void set_fixed(LineUp *line_up, Demands fixed)
{
    /* The ledger books the network from the round after the first read; the planner, from that. */
    for (int i = 0; i < fixed.count; i++)
    {
        Demand *demand = unconstify(Demand *, &fixed.items[i]);

        if (demand->resources[0] == NETWORK_RESOURCE(line_up))
            demand->first_round = floor_mod(demand->first_round - 1, demand->period);
    }
    line_up->fixed = fixed.items;
    line_up->fixed_count = fixed.count;
}

static void add_planned_row(FunctionCallInfo fcinfo, int64 id, const Assignment *assignment,
                            Numbering numbering, int64 base)
{
    ShortageKind kind = assignment->shortage.kind;
    int32 resource = kind == SHORT_OF_MEMORY    ? MEMORY_ID
                     : kind == SHORT_OF_NETWORK ? NETWORK_ID
                                                : numbering.ids[assignment->shortage.disk];
    bool placed = assignment->scheduled;
    Datum values[] = {Int64GetDatum(id),
                      Int64GetDatum(assignment->period),
                      Int64GetDatum(base + assignment->first_round),
                      Int32GetDatum(placed ? numbering.ids[assignment->disk] : 0),
                      Int32GetDatum(resource),
                      Int64GetDatum(assignment->shortage.missing)};

    add_row(fcinfo, values, (bool[]){false, !placed, !placed, !placed, placed, placed});
}

Datum reel_plan_line_up(PG_FUNCTION_ARGS)
{
    static const char *const layouts[] = {"clustered", "fine", "coarse", NULL};
    Records candidates = records_from(PG_GETARG_ARRAYTYPE_P(0), "candidate");
    Numbering numbering = numbering_of_line_up(PG_GETARG_ARRAYTYPE_P(2));
    int64 base = Max(PG_GETARG_INT64(8), 0);
    Offer *offers = palloc(candidates.count * sizeof(Offer));
    Assignment *assignments = palloc(candidates.count * sizeof(Assignment));
    LineUp line_up = {.offers = offers,
                      .offer_count = candidates.count,
                      .layout = (Layout)choice_argument(fcinfo, 1, "layout", layouts),
                      .model = model_argument(fcinfo, 4, ROUND_US),
                      .round_us = ROUND_US,
                      .memory_bytes = limit_argument(fcinfo, 6, "memory"),
                      .network_rate = limit_argument(fcinfo, 7, "network_rate")};

    line_up.free_bytes = int64_elements(PG_GETARG_ARRAYTYPE_P(3), &line_up.disk_count);
    if (line_up.disk_count != numbering.count - 2 || line_up.disk_count < 1 ||
        line_up.disk_count > MAX_PLAN_DISKS)
        ereport(
            ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("a line-up needs 1 to %d volumes, each with its free bytes", MAX_PLAN_DISKS));
    for (int i = 0; i < candidates.count; i++)
        offers[i] =
            offer_from(candidates.values[i], (Numbering){numbering.ids, line_up.disk_count}, base);
    set_fixed(&line_up, renumber(demands_from(PG_GETARG_ARRAYTYPE_P(5)), numbering, base));

    plan_line_up(&backend_workspace, &line_up, PLAN_BEST, assignments);

    InitMaterializedSRF(fcinfo, 0);
    for (int i = 0; i < candidates.count; i++)
        add_planned_row(fcinfo, candidates.ids[i], &assignments[i], numbering, base);
    PG_RETURN_VOID();
}
