/* This looks for a plan with one law. Whatever it offers has an accepted tube of its own, so no
 * guarantee rests on which inputs it tries. */
#ifndef CSRC_BACKUP_OFFER_H
#define CSRC_BACKUP_OFFER_H

#include "backup/plan.h"
#include "backup/tube.h"

/* An input that is held back for this many steps may be stalled. */
#define STALL 16

/* Make the set of the sample x, with what the law would latch if it took over at once, and find the
 * law's input u. Return false if either fails. This overwrites `ahead`. */
INTERNAL bool take_over_at_once(filter *f, const real x[], set *start, set *ahead, real u[]);

/* Make the plan for the input u from that set, and return what is wrong with its tube. */
INTERNAL finding try_input(const filter *f, const set *start, const real u[], search *s,
                           plan *trial);

/* Try a few inputs with the law in use, each chosen by the rows of the one before, and offer the
 * last that is accepted. `wanted` is the nearest to the target that meets q's hard rows. A law that
 * `is_rival` goes on from its first input only if that is accepted and promises a better offer. It
 * may use this much of the work that is left. */
INTERNAL void find_plan(filter *f, const real x[], const real target[], const real wanted[],
                        problem *q, bool is_rival, int work);

#endif
