/* This finds where the law comes to rest, by simulating it. No guarantee rests on the answer. */
#ifndef CSRC_BACKUP_REST_H
#define CSRC_BACKUP_REST_H

#include "backup/period.h"

/* In single precision the motion may never be seen to stop, and a chip has only seconds to
 * start. */
#define MOST_PERIODS_TO_REST (SINGLE_PRECISION ? 2000 : 8000)

/* Follow the law from its START, with no uncertainty, until it is at rest or plainly never
 * will be. z takes where it ends, and `swinging` the state that still turns round most often by
 * then, if any does. This also cuts the period into pieces that suit the plant. */
INTERNAL finding come_to_rest(filter *f, set *z, int *swinging);

#endif
