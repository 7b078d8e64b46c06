/* Mode `hold` finds an input that keeps every barrier for the whole time that it is held.
 * cbf/reference/hold.py is the twin.
 *
 * It is a sampled-data CBF filter: like those of Breeden, Garg and Panagou (arXiv:2103.03677), its
 * condition is affine in the input, goes into a QP, and makes the safe set forward invariant under
 * a piecewise-constant input for as long as it is met. Here the margin is found afresh at each
 * sample, by interval arithmetic over an a priori enclosure (rows.h). docs/concepts.md has the
 * other sources.
 *
 * The enclosure depends on the input, so the rows are valid for one box of inputs, and the smaller
 * the box, the less they ask. This file searches for a box that holds an input which meets its
 * rows. Where the first boxes fail, it tests single inputs (candidate.h), beginning with the usual
 * CBF-QP's answer. The first input that passes is the answer, or else the one that came nearest.
 *
 * The configuration defines what rows.h lists, and this:
 *
 *     STANDS_STILL  1 if the fallback is always allowed, and stops all that a barrier depends on */
#ifndef CSRC_HOLD_H
#define CSRC_HOLD_H

#include "hold/boxes.h"
#include "hold/candidate.h"
#include "hold/checks.h"
#include "qp/qp.h"

/* The search follows the rows for this many rounds, and then tests this many candidates. A chip has
 * time for fewer, and a small one has no room for the test. */
#define ROUNDS (SINGLE_PRECISION ? 3 : 6)
#define CANDIDATES (IS_COMPACT ? 0 : SINGLE_PRECISION ? 6 : 12)

/* A correction aims past what a candidate missed by this share of it, and by this share of what the
 * hold cost beyond the plain rate. It would otherwise near a safe input, and never reach one. */
#define MISS_SHARE ((real)1 / 4)
#define COST_SHARE ((real)1 / 8)
/* It also adds this share of the rate's terms, since the solver would ignore a much smaller one. */
#define LEAST_SHARE (1000 * TOLERANCE)

/* Find u for a hold of `period`. `q` comes with its hard rows, which are of the sample itself. */
INLINE status hold(const filter *f, const real x[], const real target[], real period, problem *q,
                   real u[]);

/* Take in the settings, or return false if they are unusable. A filter that `is_new` has no inputs
 * in flight to keep. */
STAGE bool configure_hold(filter *f, bool is_new);

#endif
