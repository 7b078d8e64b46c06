/* This takes a set through one period of the plant and the backup law. period.c says why the result
 * contains the true motion. */
#ifndef CSRC_BACKUP_PERIOD_H
#define CSRC_BACKUP_PERIOD_H

#include "backup/sample.h"

/* Go on to the next station, as a period does first. */
INTERNAL void next_station(const filter *f, set *z);

/* Move the set on to when the next sample is due, and enclose the states on the way in `swept` and
 * their rates in `rates`, which includes zero for a state that stops on its floor. Return false if
 * that fails. A `growth` above 1 is about the factor by which adding errors may enlarge the shape
 * in the period. With 0 the shares are chosen freely. */
INTERNAL bool move_for_period(const filter *f, set *z, columns *c, real growth, interval swept[],
                              interval rates[]);

/* Give the part of that growth which falls to each piece of a phase. */
TRIVIAL real growth_in_piece(const filter *f, int phase, real growth);

/* Move the set for a period, and then take the sample. */
INTERNAL finding pass_period(const filter *f, set *z, columns *c, real growth, interval swept[],
                             interval rates[]);

/* Pass every period of a lap, for a guess. With a `growth` of 0 this follows the centre alone. A
 * broken constraint is reported, and does not stop it. */
INTERNAL finding pass_lap(const filter *f, set *z, columns *c, real growth);

#endif
