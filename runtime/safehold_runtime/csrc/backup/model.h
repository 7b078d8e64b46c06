/* This is what mode `backup` needs to know of a model. backup.h gives an overview of the mode.
 *
 * The configuration, which filter/backup/configuration.h.j2 generates, defines these macros:
 *
 *     N_STATES, N_INPUTS, N_DISTURBANCES, N_BARRIERS, N_CONSTRAINTS  count the model's parts.
 *     HAS_ROUGH_RATES      is 1 if any rate has a rough part (see `motion_at`).
 *     HAS_REPEATED_STATES  is 1 if a state occurs twice in a barrier, whose plain interval bounds
 *                          are then wide.
 *     FINDS_LAWS           is 1 if the model gives no backup, so that laws.h has its laws.
 *     HAS_STATIC_SCRATCH   is 1 in an export, whose large variables are static.
 *
 * filter/backup/types.h.j2 declares the types that are renamed below. cbf/settings.py describes
 * f->settings. The link carries readings and inputs, and may change each by the fraction
 * settings.rounding of itself.
 *
 * Slopes are partial derivatives. They come expression by expression, without those that are always
 * zero. For each NAME of SMOOTH, HESSIAN, ROUGH, LAW, LATCH and BARRIER there are N_NAME_SLOPES of
 * them. Expression i has those from NAME_STARTS[i] up to NAME_STARTS[i + 1], and slope k is by the
 * variable NAME_COLUMNS[k]. An expression's `guard` is bounded only over a box in which that
 * expression is continuous, which the mean-value theorem needs. At a kink, the bounds on a slope
 * take in both sides. A smooth part is twice differentiable over any box in which its second
 * derivatives are bounded. */
#ifndef CSRC_BACKUP_MODEL_H
#define CSRC_BACKUP_MODEL_H

#include <stddef.h>

#include "interval/interval.h"

typedef safehold_set set;
typedef safehold_home home;
typedef safehold_finding finding;
typedef safehold_plan plan;
typedef safehold_backup backup_state;

#define N_LATCHES SAFEHOLD_LATCHES
#define N_VARIABLES (N_STATES + N_INPUTS + N_DISTURBANCES)

/* NOLINTBEGIN(bugprone-macro-parentheses): each macro declares the name that it is given. */
#define EACH_STATE(i) for (int i = 0; i < N_STATES; i++)
#define EACH_INPUT(j) for (int j = 0; j < N_INPUTS; j++)
#define EACH_SLOPE(k, NAME, i) for (int k = NAME##_STARTS[i]; k < NAME##_STARTS[(i) + 1]; k++)
/* NOLINTEND(bugprone-macro-parentheses) */

/* A finding says why a tube or a home is refused. Its cause is zero if nothing is wrong. */
#define CAUSE(name) SAFEHOLD_##name
#define FOUND(name, index) ((finding){SAFEHOLD_##name, index})

/* SCRATCH marks a large local variable. In an export it is static, so that the linker counts it,
 * and so no two filters of that type may step at once. */
#if HAS_STATIC_SCRATCH && defined(__AVR__)
#error "mode `backup` needs more RAM than an AVR has"
#elif HAS_STATIC_SCRATCH
#define SCRATCH static
#elif defined(__GNUC__) && N_STATES > 24
#define SCRATCH static __thread
#else
#define SCRATCH
#endif

/* Each rate is the sum of a smooth part and a rough one, which may have kinks and jumps. The
 * variables are the states x, then the inputs u, then the disturbances d. This gives both parts,
 * and the smooth part's slopes. */
INTERNAL void motion_at(const filter *f, const interval x[], const interval u[], const interval *d,
                        interval smooth[], interval slope[], interval rough[]);

/* This gives the rough part with its slopes, and the smooth part's second derivatives. The one by
 * the variables a <= b is in column a * N_VARIABLES + b. */
INTERNAL void motion_over(const filter *f, const interval x[], const interval u[],
                          const interval *d, interval hessian[], interval rough[], interval slope[],
                          interval guard[]);

/* The backup law `at` a station of its lap, before its limits. The first is for a point, and the
 * second for a box. The slopes are by each state, and then by each latch. */
INTERNAL void law(const filter *f, int at, const interval x[], const interval *latch,
                  interval value[]);
INTERNAL void law_slopes(const filter *f, int at, const interval x[], const interval *latch,
                         interval value[], interval slope[], interval guard[]);

/* The values that the law latches if it takes over at x. They are constants from then on. */
INTERNAL void latch_slopes(const filter *f, int at, const interval x[], interval value[],
                           interval slope[], interval guard[]);

/* A barrier or a constraint holds where its value is not negative. */
INTERNAL void barriers(const filter *f, const interval x[], interval value[]);
INTERNAL void barrier_slopes(const filter *f, const interval x[], interval value[],
                             interval slope[], interval guard[]);
INTERNAL void constraints(const filter *f, const interval x[], const interval u[],
                          const interval *d, interval value[]);

/* The state at which a law that is designed by LQR has its equilibrium. */
#if !FINDS_LAWS
TRIVIAL void equilibrium(const filter *f, const interval x[], const interval *latch,
                         interval value[]);
#endif

#endif
