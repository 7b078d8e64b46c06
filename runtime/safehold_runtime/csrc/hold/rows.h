/* These are the rows of the QP that make one hold safe, for any input from a given box, `own`.
 * cbf/reference/hold_rows.py is the twin.
 *
 * They impose a sampled-data CBF condition on each level. A level is a barrier h or, where the
 * input acts only on a later derivative, the last function h' + alpha(h), ... of its high-order
 * CBF.
 *
 *  1. Widen the measurement by the noise, and carry it through the inputs in flight (`arrive`).
 *  2. Find an a priori enclosure of the motion from there to the end of the longest hold, T.
 *  3. Bound each level's slope over it, and take level0, the least that the level can be when the
 *     new input starts to act.
 *  4. Require level' >= -allowed_fall all over the enclosure, with allowed_fall <= level0 / T.
 *
 * Then level(t) >= (1 - t / T) level0 >= 0 throughout the hold. A row's `bound` allows a fall of
 * about alpha(level0). Its `safety_bound` allows the whole safe fall, level0 / T.
 *
 * A slope is one case of a level's rate, for a corner of the disturbances and a set of states that
 * rest on their floors. A plain rate is that of the usual CBF-QP, at one state. The configuration
 * defines what enclosure.h, memory.h and qp/problem.h list, and these:
 *
 *     N_LEVELS, N_SLOPES, N_PLAIN
 *     IS_COMPACT   1 if the code is to be small rather than fast
 *     N_BARRIERS   the number of barriers, and of the functions between them and their levels
 *     N_GATES      the number of slopes that have a gate, and so apply only near a floor
 *     N_PARTIALS   the number of operations in the levels that are undefined at some states
 *     SLOPE        a table of each slope's `level`, and of its `gate` or -1
 *     PLAIN_LEVEL  a table of each plain rate's level
 *     START_IN_SLOPES, START_IN_PLAIN  if SPARSE, where each pattern of gains starts in COLUMNS */
#ifndef CSRC_ROWS_H
#define CSRC_ROWS_H

#include "hold/enclosure.h"
#include "hold/memory.h"
#include "qp/problem.h"

/* A level or a fall this small is the outward rounding of zero. */
#if SINGLE_PRECISION
#define NEGLIGIBLE 0
#else
#define NEGLIGIBLE 1e-100
#endif

/* A level may fall faster than alpha says only while it would still last this many holds. */
#define HOLDS_TO_SPARE 4

/* The delay tells the input on time from the others, if they act for less than this share of it. */
#define MOST_UNSURE ((real)1 / 2)
/* That takes time, and gains little if they are within this share of the working limits of it. */
#define STEADY_SHARE ((real)1 / 128)

typedef struct {
    real lower[N_UNKNOWNS], upper[N_UNKNOWNS];
} input_box;

/* The outset is what is known of the moment at which the delay is over. */
typedef struct {
    interval start[N_STATES];
    real level[N_LEVELS], barrier[N_BARRIERS]; /* Each is at least this, anywhere in `start`. */
    real longest;                              /* This is T. */
    real level0[N_LEVELS];                     /* This is for what was tried last. */
    real plain_drift[N_PLAIN];
    bool has_plain_gains; /* If set, the problem still has the gains that go with plain_drift. */
} outset;

/* Over an enclosure, level' >= drift + gain . (u - pivot) in each slope whose gate may be <= 0. */
typedef struct {
    interval drift[N_SLOPES], gain[N_SLOPES][N_INPUTS], gate[AT_LEAST_ONE(N_GATES)];
    real pivot[N_INPUTS];      /* This is the input in `own` that is nearest to the anchor. */
    real least_rate[N_LEVELS]; /* No input that may act makes the level fall faster than this. */
} slope_bounds;

/* ---- The model supplies these. cbf/conditions.py derives them. ---- */

/* Give the anchor, which is the input about which the slopes are expanded. */
INTERNAL void anchor(const filter *f, real u[]);

/* Enclose the levels and the barriers over the box x. */
STAGE void heights(const filter *f, const interval x[], interval level[], interval barrier[]);

/* Give alpha of each level. */
INLINE void decays(const filter *f, const real level[], real decay[]);

/* Enclose the slopes over the box x. `shift` is the pivot less the anchor. The slopes are valid
 * only if each `partial` has bounds. */
STAGE void model_slopes(const filter *f, const interval x[], const interval shift[],
                        interval drift[], interval gain[][N_INPUTS], interval gate[],
                        interval partial[]);

/* Give level' = drift + gain . u at x, off the floors and for the worst disturbance. */
INLINE void plain(const filter *f, const real x[], real drift[], real gain[][N_UNKNOWNS]);

/* ---- rows.c defines these. ---- */

/* Enclose the states that can read as x. */
INTERNAL void measured(const filter *f, const real x[], interval start[]);

/* Enclose the reachable set at the end of the delay, or return false if it cannot be bounded. */
STAGE bool arrive(const filter *f, const real x[], interval start[]);

/* Bound the levels and the barriers at o->start, or return false if a level has no bounds. */
STAGE bool least_heights(const filter *f, outset *o);

/* Stretch `inputs` over the earlier ones that may act on through the jitter. */
INLINE void include_earlier(const filter *f, interval inputs[]);

/* Enclose `own` as it is applied, and those earlier inputs. */
INLINE void with_earlier_inputs(const filter *f, const input_box *own, interval inputs[]);

/* Bound the slopes over `box`, or return false if the model is undefined somewhere in it. */
STAGE bool slopes(const filter *f, const interval box[], const interval inputs[],
                  const input_box *own, slope_bounds *s);

/* Set level0: each level, less what it can lose at its `least_rate` during the jitter. */
INLINE void find_level0(const filter *f, const real least_rate[], outset *o);

/* Find how fast each level may fall. That is alpha of it, but at most the safe fall, which leaves
 * it at zero when the hold ends. Both are negative for a level below zero, so it must rise. */
INTERNAL void allowed_falls(const filter *f, const real level[], real longest, real safe_fall[],
                            real allowed_fall[]);

/* Find the plain rates in the middle of `box`. Their gains take the place of the rows'. */
INLINE void plain_rates_in(const filter *f, const interval box[], real drift[], problem *q);

/* Set the rows of the usual CBF-QP, in the middle of o->start. It has none if it is undefined. */
STAGE void plain_rows(const filter *f, outset *o, problem *q);

/* Set the rows for an input from `own`, or return false if the motion or the slopes cannot be
 * bounded. The rows of a box that `is_fixed` are no easier from a wider start. */
STAGE bool box_rows(const filter *f, outset *o, const input_box *own, bool is_fixed, problem *q);

#endif
