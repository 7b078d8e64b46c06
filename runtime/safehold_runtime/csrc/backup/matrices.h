/* These are square matrices with a row for each row of a set. No function here bounds its rounding:
 * `contains` allows for that of `factorise`, and the other arithmetic only guesses the home. */
#ifndef CSRC_BACKUP_MATRICES_H
#define CSRC_BACKUP_MATRICES_H

#include "backup/forms.h"
#include "backup/laws.h"

#define AT(matrix, i, j) (matrix)[(i) * f->backup.stride + (j)]
/* NOLINTNEXTLINE(bugprone-macro-parentheses): the macro declares this name. */
#define EACH_ROW(i) for (int i = 0; i < f->backup.rows; i++)
#define DOUBLINGS 16

/* Count a matrix's entries, with their padding. */
TRIVIAL int entries(const filter *f);

INTERNAL void copy_matrix(const filter *f, real to[], const real from[]);
INTERNAL void clear_matrix(const filter *f, real a[]);
INTERNAL void clear_row_and_column(const filter *f, real a[], int i);
INTERNAL void transpose(const filter *f, real a[]);

/* Replace a matrix, on and below its diagonal, by its Cholesky factor. Return false unless it is
 * positive definite. */
INTERNAL bool factorise(const filter *f, real a[]);

/* Replace A by a multiple of its power 2^DOUBLINGS, and return an estimate of its spectral
 * radius. */
INTERNAL real raise_high(const filter *f, real a[]);

/* Add `times` A Q A^T to `sum`, where Q is `shape`. The result is exactly symmetric. */
INTERNAL void add_image(const filter *f, real sum[], real times, const real a[],
                        const real shape[]);

/* Replace `shape`, which is W, by the Q for which Q = growth A Q A^T + W. Here and below, `decay`
 * is about the spectral radius of A. */
INTERNAL void solve_lyapunov(const filter *f, real shape[], const real a[], real growth,
                             real decay);

/* Find A + A^2 + A^3 + ... */
INTERNAL void sum_powers(const filter *f, real sum[], const real a[], real decay);

#endif
