/* These find a priori enclosures for mode `hold`. cbf/reference/enclosure.py is the twin.
 *
 * The configuration defines what picard.h lists, and these:
 *
 *     ALL_LIMITED  1 if every input has two finite limits
 *     CHAIN        the most integrations that an input or a disturbance takes to reach a state
 *     FINDS_SPEED  1 if configuring is to find whether the plant is slow, as boxes.h explains
 *     IS_SLOW(f)   whether it is slow, which is then f->is_slow */
#ifndef CSRC_ENCLOSURE_H
#define CSRC_ENCLOSURE_H

#include "hold/picard.h"

/* A proof is of double precision alone. A chip has little time, and omits what only proofs need. */
#define IS_PROVABLE (!SINGLE_PRECISION)

/* A slow plant needs more holds than this to cross its region. */
#define HOLDS_TO_CROSS 2
/* Beside the effect of an input this large, the drift is lost. */
#define VAST_INPUT ((real)1e15)

/* An input's working limits are its own, with any open side closed where the motion from the region
 * can still be bounded. */
#if ALL_LIMITED
#define WORKING(f, j) iv((f)->lower[j], (f)->upper[j])
#define IS_LIMITED(f, j) true
#else
#define WORKING(f, j) (f)->working[j]
#define IS_LIMITED(f, j) ((f)->upper[j] - (f)->lower[j] < INFINITY)
#endif

/* Return how long an input may act if it is meant to last `period`. */
INLINE real longest_hold(const filter *f, real period);

/* Find an a priori enclosure `box` of the motion from `start` for `span`, and the bounds on `rate`
 * in it. Return false if none is found. Each refinement takes the rates over the last box.
 *
 * With `from_region`, the first guess is the rates of the whole region. Wherever that guess passes,
 * wider arguments give a box that is no smaller, and a proof rests on this. */
INTERNAL bool enclose(const filter *f, const interval start[], const interval inputs[], real span,
                      bool from_region, int refinements, interval box[], interval rate[]);

/* Replace `start` by a box round its reachable set after `span`, given `rate` from `enclose`. */
INTERNAL void move(const filter *f, interval start[], const interval rate[], real span);

/* Stretch the `rate` of a state up to zero if it may rest on its floor, somewhere in `side`. */
TRIVIAL interval with_rest(const filter *f, int state, interval side, interval rate);

/* Find the working limits, the rates of the whole region, and whether the plant is slow. */
INTERNAL void bound_region(filter *f, const interval region[]);

#endif
