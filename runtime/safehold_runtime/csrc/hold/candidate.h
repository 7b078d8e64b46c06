/* This tests one given input, a candidate, against the model's own rates.
 * cbf/reference/hold_candidate.py is the twin.
 *
 * It encloses the motion under that input alone, and bounds each level's rate by the chain rule:
 * the level's gradient times the states' rates. That needs no QP, and asks nothing of the form of
 * the dynamics. It is tighter than the rows of a box where the input cancels much of the drift, as
 * a torque does gravity.
 *
 * The jitter comes first, during which an earlier input may still act. The rest of the hold is cut
 * into equal pieces, each with an enclosure of its own. So a level is charged for its mean rate,
 * and not for its worst. If the candidate starts to act at time s, then until the hold ends
 *
 *     level(s) >= level0  and  level(t) >= level(s) + (t - s) mean_rate.
 *
 * The configuration defines what rows.h lists. */
#ifndef CSRC_CANDIDATE_H
#define CSRC_CANDIDATE_H

#include "hold/rows.h"

/* Dividing by a power of two rounds nothing. */
#define PIECES 4

typedef struct {
    real mean_rate[N_LEVELS];
    interval end[N_STATES]; /* This encloses the reachable set at the end of the hold. */
} candidate_bounds;

/* The model supplies this. Enclose each level's rate over the box x, given the states' `rate`. The
 * result is valid only if each `partial` has bounds. */
HELPER void level_rates(const filter *f, const interval x[], const interval rate[],
                        interval level_rate[], interval partial[]);

/* Bound what u does from the outset, and set o->level0. Return false if there are no bounds. */
HELPER bool test_candidate(const filter *f, outset *o, const real u[], candidate_bounds *c);

#endif
