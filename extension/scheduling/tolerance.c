#include "extension/scheduling/tolerance.h"

#include "storage/arithmetic.h"

#define MAX_ANCHORS 64

/* The first distinct periods that are settled. Later ones try to keep time with them. */
typedef struct Anchors
{
    int64_t periods[MAX_ANCHORS];
    int count;
} Anchors;

static int64_t shortest(const Offer *offer)
{
    return offer->min_period > 0 ? offer->min_period : offer->period;
}

static int64_t longest(const Offer *offer)
{
    return offer->max_period > 0 ? offer->max_period : offer->period;
}

bool has_tolerance(const LineUp *line_up)
{
    for (int32_t i = 0; i < line_up->offer_count; i++)
        if (shortest(&line_up->offers[i]) < longest(&line_up->offers[i]))
            return true;
    return false;
}

static void add_anchor(Anchors *anchors, int64_t period)
{
    for (int i = 0; i < anchors->count; i++)
        if (anchors->periods[i] == period)
            return;
    if (anchors->count < MAX_ANCHORS && period > 1)
        anchors->periods[anchors->count++] = period;
}

/* The longest period in an offer's range that is a multiple of `beat`, or zero. */
static int64_t longest_multiple(const Offer *offer, int64_t beat)
{
    int64_t period = longest(offer) - longest(offer) % beat;

    return period >= shortest(offer) ? period : 0;
}

/* A multiple of an anchor if there is one; else of half an anchor, of a third, and so on. */
static int64_t harmonic_period(const Offer *offer, const Anchors *anchors, int64_t rotation)
{
    for (int64_t parts = 1; parts <= 12; parts++)
        for (int i = 0; i < anchors->count; i++)
        {
            int64_t anchor = anchors->periods[i];
            int64_t period = anchor % parts == 0 ? longest_multiple(offer, anchor / parts) : 0;

            if (period > 0)
                return period;
        }

    /* A new anchor should divide well, and keep a coarse-striped clip in step with the disks. */
    for (int64_t beat = 60; beat >= 1; beat--)
    {
        int64_t period = 60 % beat == 0 ? longest_multiple(offer, beat * rotation) : 0;

        if (period > 0)
            return period;
    }
    return longest(offer);
}

void choose_harmonic_periods(const LineUp *line_up, Assignment *assignments)
{
    int64_t rotation = line_up->layout == LAYOUT_COARSE ? line_up->disk_count : 1;
    Anchors anchors = {.count = 0};

    for (int32_t i = 0; i < line_up->fixed_count; i++)
        add_anchor(&anchors, line_up->fixed[i].period);
    for (int32_t i = 0; i < line_up->offer_count; i++)
        if (shortest(&line_up->offers[i]) == longest(&line_up->offers[i]))
            add_anchor(&anchors, line_up->offers[i].period);

    for (int32_t i = 0; i < line_up->offer_count; i++)
    {
        assignments[i].period = harmonic_period(&line_up->offers[i], &anchors, rotation);
        add_anchor(&anchors, assignments[i].period);
    }
}

void choose_longest_periods(const LineUp *line_up, Assignment *assignments)
{
    for (int32_t i = 0; i < line_up->offer_count; i++)
        assignments[i].period = longest(&line_up->offers[i]);
}
