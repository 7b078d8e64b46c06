/* This turns a tube into rows of the QP, which say how its first input should change.
 *
 * The rows are those of a backup CBF: one for each barrier at each time along the backup's motion,
 * through that motion's sensitivity to the input. Here they only choose the next input to try. Each
 * input is then checked by a tube of its own, so no guarantee rests on them. */
#ifndef CSRC_BACKUP_STEERING_H
#define CSRC_BACKUP_STEERING_H

#include "backup/set.h"
#include "qp/problem.h"

/* A steered tube has columns for its sensitivities. They are to each first input, then to the law's
 * taking over at once instead, and then to the noise on each state that has any. */
#define AT_ONCE N_INPUTS
#define BY_NOISE (N_INPUTS + 1)

typedef struct {
    problem *q;
    real tried[N_INPUTS];   /* This is the tube's first input. */
    real at_once[N_INPUTS]; /* This is the law's input, were it to take over at once. */
    real range[N_INPUTS];
    real least[N_BARRIERS]; /* This is each least margin so far, had the law taken over at once. */
    /* Only the most urgent row is kept for each key. A key stands for a barrier, the input that it
     * depends on most, and the way in which it pushes that input. */
    int key[N_ROWS];
    real urgency[N_ROWS];
} steering;

/* Start the sensitivities, and remove the last tube's rows. */
INTERNAL void start_steering(const filter *f, steering *s, const set *start, columns *c);

/* Add a row for a barrier that has this margin and these slopes near z. Return its reserve, which
 * is the part of the margin that is kept for the next sample's noise and for a change of input. */
INTERNAL real steer(const filter *f, steering *s, const set *z, const columns *c, int barrier,
                    const interval slope[], real margin);

/* Give the fraction of a margin that one period may use up. */
INTERNAL real usable_fraction(const filter *f, real authority, real noise);

TRIVIAL int barrier_of_row(const steering *s, int row);

#endif
