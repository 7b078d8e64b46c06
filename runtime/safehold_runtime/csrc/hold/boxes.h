/* These are the boxes of inputs that mode `hold` tries. Their choice never changes what OK means.
 * cbf/reference/hold_boxes.py is the twin, and rows.h lists what the configuration defines.
 *
 * A slow plant's boxes are a share of its limits. A fast plant has limits that can take a state far
 * in one hold, so its boxes are sized by the input itself, as they are where there is no limit.
 * In every box, each slack is free. */
#ifndef CSRC_BOXES_H
#define CSRC_BOXES_H

#include "hold/rows.h"

#define IS_FAST(f) (ALL_LIMITED && !IS_SLOW(f))

/* A small box reaches this share of the limits each way. */
#define BOX_SHARE ((real)1 / 32)
/* The margin for jitter moves the answer further from the usual QP's, so the first box then reaches
 * this share. That is only for a slow plant with one input, which loses little by it. */
#define JITTER_SHARE ((real)1 / 6)

/* There are this many scales of the working limits, each a quarter as wide as the last. */
#define SCALES 8
#define N_FIXED_SCALES (ALL_LIMITED ? 1 : SCALES)
#define N_FIXED_BOXES (IS_PROVABLE ? N_FIXED_SCALES + (N_INPUTS == 1 ? 3 : 1) : 0)

/* Set the box round `guess`. It is wider if the last guess `moved` far. */
INTERNAL void around(const filter *f, const real guess[], const real moved[], bool is_for_jitter,
                     input_box *box);

/* Set how far beyond that box its rows are trusted to aim: to the limits, where there are any. */
TRIVIAL void trusted_around(const filter *f, const real guess[], const real moved[],
                            input_box *box);

/* Set fixed box k. The fixed boxes do not depend on the state, so a proof can count on them. They
 * are the working limits, their other scales if they are not real limits, the anchor alone, and
 * for one input each end alone. */
TRIVIAL void fixed_box(const filter *f, int k, input_box *box);

/* Tell whether `aim` is over three quarters of the way from `guess` to the anchor. */
HELPER bool points_back(const filter *f, const real guess[], const real aim[]);

#endif
