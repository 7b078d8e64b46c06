/* This is the tube of the law alone from a whole box of starts, which is what a proof needs. The
 * columns span the box, so that each start stays tied to the values that are latched at it. */
#ifndef CSRC_BACKUP_STARTS_H
#define CSRC_BACKUP_STARTS_H

#include "backup/tube.h"

/* Enclose the motion under each law that may be the first from the box. `held` is the input that
 * acts until the law's first one does. */
INTERNAL finding prove_starts(filter *f, const interval box[], const real held[], search *s);

#endif
