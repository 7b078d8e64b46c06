/* A home is a terminal invariant set: the sampled, delayed and noisy law never leaves it.
 *
 * It is a set as set.h describes. The states that the law brings back lie in its ellipsoid, with
 * the inputs in flight. Every other state is boxed, and its box is widened by FOREVER times bounds
 * on its rate. `check_home` takes the set through one lap of the law, and checks two things:
 *
 *   - The rows that are not boxed end within the ellipsoid again.
 *   - The rates of the boxed states keep to those bounds.
 *
 * Then, by induction over the laps, no motion leaves the sets of that lap within FOREVER. A lap is
 * one period, except on an orbit, whose home is this cycle of sets. All of that is checked
 * anew for each plan. So the type `home`, which design.c fills in, is only a guess at the shape.
 * That need only be symmetric: to contain a set, it must be positive definite, and only its blocks
 * within groups count. */
#ifndef CSRC_BACKUP_HOME_H
#define CSRC_BACKUP_HOME_H

#include "backup/period.h"

#define FOREVER ((real)1e10) /* This is in seconds, and is about 300 years. */

/* Find each barrier's margin over a box, which is a lower bound on it, and enclose its slopes. */
INTERNAL void bound_barriers(const filter *f, const interval box[], real margin[],
                             interval slope[]);

/* Make `out` the home of this scale about `centre`. It has the latches and the boxed states of z,
 * and each input is loose by `loose`. Its shape and its drift are left to the next two
 * functions. */
INTERNAL void place_home(const filter *f, const home *h, const set *z, const columns *c,
                         const real centre[], real scale, const real loose[], set *out);
INTERNAL void fill_shape(const filter *f, const home *h, real scale, set *out);

/* Guess bounds on the boxed states' rates, and widen their boxes by all that those allow. Return a
 * state for which none are found, or -1. */
INTERNAL int let_drift(const filter *f, set *home_set, interval allowed[]);

/* Raise each input's `loose` above what z has at any age, and tell whether any grew. */
INTERNAL bool loosen(const filter *f, const set *z, real loose[]);

/* Estimate where a vector comes to rest, from its value `now` and its value a lap `before`,
 * which the estimate replaces. Their entries are `step` apart. `to_go` takes the rest less
 * `now`. */
INTERNAL void project_rest(const filter *f, const home *h, const set *z, real before[],
                           const real now[], ptrdiff_t step, real to_go[]);

/* Give the share of the slowest motion that is left after one period. */
TRIVIAL real period_decay(const filter *f, const home *h);

/* Give the growth with which a home is taken through a period. The law's decay more than undoes
 * it. */
TRIVIAL real checking_growth(const filter *f, const home *h);

/* This holds for all motion in a home, for ever. */
typedef struct {
    interval swept[N_STATES], seen[N_STATES]; /* These enclose the states and the readings. */
    real margin[N_BARRIERS];
} at_home;

/* Look for a home that contains z, near `guess` and with the columns `at_rest`. It is `scale` times
 * the guessed ellipsoid, or a little more. If nothing is wrong, this fills in `within`. Each
 * test is taken from `work`. */
INTERNAL finding check_home(const filter *f, const home *h, const set *z, const columns *c,
                            const real guess[], const columns *at_rest, real scale, at_home *within,
                            int *work);

#endif
