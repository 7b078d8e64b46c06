/* Mode `backup` accepts an input only if, after it, a backup law would keep every barrier for ever.
 *
 * The tube of an input is its reachable tube. It encloses every motion through the delay, that
 * input's hold, and then under the law. A home is a terminal invariant set of the law. An input is
 * accepted if every barrier holds on its tube, and the tube ends in a home on which they hold too.
 * If no input is accepted, the filter applies the law, which is one of the motions in the last
 * accepted tube. With several laws, that is the law of that tube. So the state is always in some
 * accepted tube or home.
 *
 * That scheme is model predictive shielding, which is gatekeeper with a switch to the backup after
 * one step. The inputs to try are chosen as a backup CBF would choose them. The review
 * "Backup-Based Safety Filters" (arXiv:2604.02401) compares those three, and docs/backup.md says
 * what differs here.
 *
 * The guarantee rests on these files, which are best read in this order:
 *
 *     model, bounds, forms  the model's functions, the rules for rounding, and linear forms
 *     laws, found_laws      what a found law is, and its enclosures
 *     set, ellipsoid        what a set is, and how maps and errors change one
 *     period                why one period's set contains the true motion; its steps are also in
 *                           timing, linearise and sample
 *     home, tube, starts    the tests of a home, of one tube, and of a box of starts for a proof
 *     plan, backup          the plan that the filter keeps, and its step
 *
 * The others only make guesses, which those check: offer, steering and damping for the input, and
 * rest, metric and design for the home, with the help of matrices. Two things are not checked: that
 * metric keeps all ages of an input in one group, and that design's shape is symmetric. */
#ifndef CSRC_BACKUP_H
#define CSRC_BACKUP_H

#include "backup/model.h"
#include "qp/problem.h"

/* Find the input for the sample x. q comes with its hard rows, which are of the sample itself. This
 * makes an offer, and does not change the plan in force. */
INTERNAL status backup(filter *f, const real x[], const real target[], problem *q, real u[]);

/* Design the home, unless nothing that it depends on has changed. Return false if there is none. */
INTERNAL bool configure_backup(filter *f);

#endif
