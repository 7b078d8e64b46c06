/* A plan is an input, with the law that takes over after it, and the station and the values that
 * the law then latches. It is of one of two kinds:
 *
 *     ACCEPTED  Its tube was accepted. To follow it, by applying the law, is safe for ever.
 *     LATCHED   Nothing is shown safe. The law still keeps its latches, as a proof assumes it does.
 *
 * A step makes an offer, which becomes the plan in force if its input is the one that is sent.
 * plan.c also defines `keep_plan` and `forget_plan`, by which hold/memory.c says what was sent. */
#ifndef CSRC_BACKUP_PLAN_H
#define CSRC_BACKUP_PLAN_H

#include "backup/period.h"

/* Make the set of the instant when the sample x was due. It has no input of age 0 yet. */
INTERNAL bool start_set(const filter *f, const real x[], set *z);

/* Give that set its input of age 0. */
INTERNAL void send_first(const filter *f, set *z, const real u[]);

INTERNAL void copy_plan(const filter *f, plan *to, const plan *from);

/* Give this law, or if it has no home under the present settings, the next that has one. */
INTERNAL int usable_law(const filter *f, int law);

/* Offer the law's input, when no new plan is accepted. */
INTERNAL status follow_plan(filter *f, const real x[], real u[]);

/* Withdraw a plan's guarantee. Its old place to stop is still a better choice than a new one. */
INTERNAL void keep_latches_alone(plan *p);

#endif
