#include <stdlib.h>

#include "extension/scheduling/tally.h"
#include "storage/arithmetic.h"

/* One demand's part in one tally. */
typedef struct Term
{
    int64_t page;
    int64_t spacing;
    int32_t resource;
    int32_t demand;
} Term;

static void unpack(const Tally *tally, int64_t *differences)
{
    for (int32_t i = 0; i < tally->change_count; i++)
        differences[tally->changes[i] & (TALLY_ROUNDS - 1)] +=
            (tally->changes[i] & -TALLY_ROUNDS) / TALLY_ROUNDS;
}

static int32_t pack(const int64_t *differences, int64_t *changes)
{
    int32_t count = 0;

    for (int32_t place = 0; place < TALLY_ROUNDS; place++)
        if (differences[place] != 0)
            changes[count++] = differences[place] * TALLY_ROUNDS + place;
    return count;
}

static int compare_tallies(const Term *a, const Term *b)
{
    if (a->page != b->page)
        return a->page < b->page ? -1 : 1;
    if (a->resource != b->resource)
        return a->resource < b->resource ? -1 : 1;
    return (a->spacing > b->spacing) - (a->spacing < b->spacing);
}

static int compare_terms(const void *a, const void *b)
{
    int order = compare_tallies(a, b);

    return order != 0 ? order : ((const Term *)a)->demand - ((const Term *)b)->demand;
}

/* Returns their number. With no place to put them, it only counts. */
static int64_t list_terms(Demands demands, Term *terms)
{
    int64_t count = 0;

    for (int32_t i = 0; i < demands.count; i++)
    {
        const Demand *demand = &demands.items[i];
        int64_t first_page = demand->first_round / TALLY_ROUNDS;
        int64_t pages = ceil_div(demand_end(demand), TALLY_ROUNDS) - first_page;

        for (int64_t j = 0; terms != NULL && j < pages * demand->resource_count; j++)
            terms[count + j] = (Term){first_page + j % pages, demand_spacing(demand),
                                      demand->resources[j / pages], i};
        count += pages * demand->resource_count;
    }
    return count;
}

void tally_demands(const Workspace *workspace, Demands demands,
                   void (*take)(const Tally *tally, void *context), void *context)
{
    int64_t count = list_terms(demands, NULL);
    Term *terms = WORKSPACE_ARRAY(workspace, Term, count);

    list_terms(demands, terms);
    qsort(terms, count, sizeof(Term), compare_terms);
    for (int64_t i = 0; i < count;)
    {
        const Term *first = &terms[i];
        int64_t differences[TALLY_ROUNDS] = {0};
        int64_t changes[TALLY_ROUNDS];
        Tally tally = {first->page, first->resource, first->spacing, changes, 0};

        for (; i < count && compare_tallies(first, &terms[i]) == 0; i++)
            if (&terms[i] == first || terms[i].demand != terms[i - 1].demand)
                demand_mark(workspace, &demands.items[terms[i].demand], tally.resource,
                            (Stretch){tally.page * TALLY_ROUNDS, TALLY_ROUNDS}, differences);
        tally.change_count = pack(differences, changes);
        if (tally.change_count > 0)
            take(&tally, context);
    }
    workspace->release(terms);
}

int32_t tally_merge(const Tally *one, const Tally *other, int64_t *changes)
{
    int64_t differences[TALLY_ROUNDS] = {0};

    unpack(one, differences);
    unpack(other, differences);
    return pack(differences, changes);
}

void tally_add(const Tally *tally, int64_t since, int64_t round_count, int64_t *load)
{
    int64_t offset = tally->page * TALLY_ROUNDS - since;
    int64_t end = min64(round_count - offset, TALLY_ROUNDS);

    if (end > 0 && offset > -TALLY_ROUNDS)
    {
        int64_t sums[TALLY_ROUNDS] = {0};

        unpack(tally, sums);
        for (int64_t place = tally->spacing; place < end; place++)
            sums[place] += sums[place - tally->spacing];
        for (int64_t place = max64(-offset, 0); place < end; place++)
            load[offset + place] += sums[place];
    }
}
