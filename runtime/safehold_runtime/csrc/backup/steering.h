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

/* This is how near a tube has come to a barrier so far. */
typedef struct {
    real margin; /* This is the least, had the law taken over at once. */
    real spare;  /* This is the least margin less its reserve, of those that the input moves. */
    real doubt;  /* This is the tube's width there, with the reserve. */
    real first[N_INPUTS]; /* These are the margin's first sensitivities that are not zero. */
    real along_first;     /* This sums all its sensitivities so far, in that direction. */
} nearest_approach;

typedef struct {
    problem *q;
    real tried[N_INPUTS];   /* This is the tube's first input. */
    real at_once[N_INPUTS]; /* This is the law's input, were it to take over at once. */
    real wanted[N_INPUTS], range[N_INPUTS];
    nearest_approach nearest[N_BARRIERS];
    real waived;        /* The rows waive this share of the margin that the law would win back. */
    bool needs_damping; /* That margin damps the approach, so damping.h has to make up for it. */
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

/* Find a barrier's sensitivities `by`, and return its gradient. */
INTERNAL form sensitivities(const columns *c, int barrier, const interval slope[], real by[]);

/* Bound how much the input can change a margin that has those sensitivities. */
INTERNAL real authority_of(const steering *s, const real by[]);

/* Ask that a change of input add `gain` to such a margin, but little more than the law's would. */
INTERNAL void add_row(const filter *f, steering *s, int barrier, const real by[], real gain);

TRIVIAL int barrier_of_row(const steering *s, int row);

#endif
