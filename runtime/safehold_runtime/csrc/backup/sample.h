/* This is the backup law at a sample: over a whole set, and at the one reading that the filter
 * has. */
#ifndef CSRC_BACKUP_SAMPLE_H
#define CSRC_BACKUP_SAMPLE_H

#include "backup/linearise.h"

/* A wrapped angle may read this many turns further from zero than its plan has it. */
TRIVIAL real most_turns(const filter *f);

/* Take the sample that is due, and make the law's answer the input of age 0. Enclose the reading in
 * z->seen, and check the model's constraints. */
INTERNAL finding sample(const filter *f, set *z, columns *c);

/* Tell whether the law takes this state from the centre of its set, and not from the sample. A
 * computed lag is an actuator's state that no sensor reads, and that is worked out from the inputs
 * sent. It is off by whichever of them were late or lost, which no fixed bound would cover. At the
 * start of a tube, the caller gives its present error as its noise. A proof takes every state to be
 * measured, so it has no such state. */
TRIVIAL bool is_unread(const filter *f, int i);

/* Bound the noise in a reading of state i, which is in `range`. */
INTERNAL real noise_on(const filter *f, int i, interval range);

/* Bound the rounding in a law or a latch, given the sum of the magnitudes of its linear terms, and
 * its enclosure at one point. */
TRIVIAL real law_rounding(real terms, interval at_point);

/* Give z the station and the latches with which the law takes over at the state x. Return false if
 * a latch is undefined there. */
INTERNAL bool latch_at(const filter *f, const real x[], set *z);

/* Find the law's input for the reading x, with z's latches. Return false if it is undefined
 * there. */
INTERNAL bool law_at(const filter *f, const real x[], const set *z, real u[]);

#endif
