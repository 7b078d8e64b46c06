/* A set holds all that the future of the closed loop depends on, at one instant.
 *
 * It has a row for each state, and then one for each input in flight: an input that has been sent,
 * and that acts now or may yet do so. An input's age is the number of samples that have been due
 * since its own, and row SLOT(age, j) is input j of that age. The inputs are rows so that their
 * dependence on the states, which feedback gives them, is not lost in the delay. From index ROWS
 * come the latches, which are the constants that the law fixed when it took over.
 *
 * A point is in the set z, with the columns C, if each of its rows i lies in z->box[i] and equals
 *
 *     z->centre[i] + e[i] + (C lambda)[i] + r[i],
 *
 * for some e, lambda and r such that:
 *
 *     e       lies in the ellipsoid of z->shape (see ellipsoid.h), so that |e[i]| <= z->radius[i].
 *     lambda  has entries from -1 to 1. Only a proof has this term. There lambda stands for the
 *             start, and so it stays the same from period to period.
 *     r       is the loose part: |r[i]| <= z->loose[i], and nothing else is known of it.
 *
 * Every step keeps the shape symmetric and positive semidefinite, and each radius at or above the
 * root of its diagonal entry. A latch has no e and no r, and its centre is in its box.
 *
 * A boxed state has no e and no part in C, so its box is all that is known of it. That suits a
 * state that may be on its floor, and one that the law does not bring back, which `stays_boxed`.
 * z->law is the law in charge, and z->station is the one from which that gave the input of age 0.
 * z->seen encloses the last sample's reading. z->rate is only a first guess for Picard's test. */
#ifndef CSRC_BACKUP_SET_H
#define CSRC_BACKUP_SET_H

#include "backup/matrices.h"

#define SLOT(age, j) (N_STATES + (age) * N_INPUTS + (j))
#define INPUT_OF(row) (((row) - N_STATES) % N_INPUTS)
#define MOST_COLUMNS (ROWS + PADDED(N_LATCHES + 1))
#define COLUMN(c, row, k) (c)->at[(row) * (c)->stride + (k)]

/* Columns are directions that go through the same linear maps as a set. If they `are_in_set`, they
 * are the C above. Otherwise they are sensitivities, on which no guarantee rests. A pointer to them
 * may be NULL. */
typedef struct {
    int count, stride;
    bool are_in_set;
    real at[(ROWS + N_LATCHES) * MOST_COLUMNS];
} columns;

INTERNAL void copy_set(const filter *f, set *to, const set *from);
INTERNAL void clear_columns(const filter *f, columns *c, int count, bool are_in_set);
INTERNAL void copy_columns(const filter *f, columns *to, const columns *from);

/* Count the columns of C. */
TRIVIAL int columns_in_set(const columns *c);

/* Replace `count` rows of the columns, from `first`, by the values of these forms. The caller
 * allows for T roundings in each. */
INTERNAL void map_columns(columns *c, int first, int count, const form row[]);

/* Bound a form of C lambda, over every lambda. */
INTERNAL real form_column_reach(const columns *c, const form *a);

/* Bound how far a row is from its centre. */
TRIVIAL real row_reach(const set *z, const columns *c, int i);

TRIVIAL bool is_boxed_row(const set *z, int i);
TRIVIAL bool has_boxed_state(const set *z);

/* Let state i be anywhere in its box. The caller clears its part of the ellipsoid. */
INTERNAL void make_boxed(set *z, columns *c, int i);

/* Make the set from its boxes alone, with each row independent of the others. */
INTERNAL void take_boxes(const filter *f, set *z);

/* Shrink a set to its centre, for a guess. The inputs stay loose if this `keeps_loose`. */
INTERNAL void collapse(const filter *f, set *z, bool keeps_loose);

/* Make each input a period older. The oldest can no longer act, and is dropped. Age 0 is left as it
 * was, for the caller to replace. This only copies, so it is exact. */
INTERNAL void age_inputs(const filter *f, set *z, columns *c);

#endif
