/* This adds rows that damp the approach to a barrier of relative degree two or more.
 *
 * The rows of a tube let such a system arrive at the barrier with its input at a limit, from where
 * it bounces or chatters. So this predicts the motion with the input held, and asks that the
 * barrier keep a share of its height at some horizon. That acts as the levels of a high-order CBF
 * do, and needs no derivative of the barrier. No guarantee rests on it. */
#ifndef CSRC_BACKUP_DAMPING_H
#define CSRC_BACKUP_DAMPING_H

#include "backup/steering.h"

/* Call this after the tube of s->tried from `start`. It predicts at most `work` periods, and
 * returns how many it did. */
INTERNAL int damp(const filter *f, steering *s, const set *start, int work);

#endif
