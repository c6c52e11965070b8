/*
 * Using the tolerance on offers' periods.
 *
 * Programs can take turns in a slot only as far as their periods have a factor in common, so a
 * period that is a multiple or a divisor of the others is worth more than a slightly longer one.
 */
#ifndef REEL_TOLERANCE_H
#define REEL_TOLERANCE_H

#include "extension/scheduling/line_up.h"

bool has_tolerance(const LineUp *line_up);

/* Each sets the period of every assignment, within its offer's range. */
void choose_harmonic_periods(const LineUp *line_up, Assignment *assignments);
void choose_longest_periods(const LineUp *line_up, Assignment *assignments);

#endif
