/* These are the ellipsoids of a set, under linear maps and bounded errors.
 *
 * The ellipsoid of a positive semidefinite matrix Q, its shape, is the set of Q^(1/2) v for
 * v^T v <= 1. A box would grow without bound under feedback, since each map wraps it in a larger
 * box. An ellipsoid does not. Between shapes, P <= Q means that Q - P is positive semidefinite, and
 * then the ellipsoid of Q contains that of P. Four facts are used:
 *
 *   Range.     Over the ellipsoid, a form a^T e is at most sqrt(a^T Q a). So row i has the radius
 *              sqrt(Q[i][i]), and |Q[i][j]| is at most the product of two radii.
 *   Map.       A matrix M takes the ellipsoid of Q exactly to that of M Q M^T.
 *   Sum.       Let each e_k be in the ellipsoid of Q_k, and let positive shares s_k add up to 1 or
 *              less. Then the sum of the e_k is in the ellipsoid of the sum of the Q_k / s_k, by
 *              Range and the Cauchy-Schwarz inequality. The segment from -g to g is the ellipsoid
 *              of g g^T.
 *   Rounding.  If each entry of an N by N matrix is wrong by at most k t[i] t[j], then adding
 *              k N t[i]^2 to its diagonal makes it >= the exact one, by the same inequality.
 *
 * An error that is added to an ellipsoid enlarges all of it. So the rows are divided into groups,
 * such as the axes of a vehicle. The shape is zero between groups, and each group's part of e lies
 * in its own block's ellipsoid, whatever the other parts are. The facts hold group by group, so a
 * form must keep to one group. All ages of an input are in the same group.
 *
 * The metric only helps to choose shares and the like. Any choice would be sound.
 *
 * The Ellipsoidal Toolbox calls Sum an external approximation of the geometric sum; see its manual,
 * doc/chap_ellcalc.rst in github.com/SystemAnalysisDpt-CMC-MSU/ellipsoids. It keeps an ellipsoid
 * for each of several directions in which to be tight. Here there is one, and rounding is
 * bounded. */
#ifndef CSRC_BACKUP_ELLIPSOID_H
#define CSRC_BACKUP_ELLIPSOID_H

#include "backup/set.h"

/* NOLINTNEXTLINE(bugprone-macro-parentheses): the macro declares this name. */
#define EACH_GROUP(g) for (int g = 0; g < DESIGN->groups; g++)
#define GROUP(row) DESIGN->group[row]
#define N_GENERATORS (N_INPUTS + N_DISTURBANCES)

/* This is the vector `along`, times the form `of` at e, times an unknown number from -1 to 1.
 * Uncertain timing gives such terms. The vector and the form are in the same group. */
typedef struct {
    form of;
    real along[N_STATES + N_INPUTS];
} timing_term;

/* Remove the terms of all other groups, and bound what they could be at e. The latches have no e,
 * and their terms may be removed too. */
INTERNAL real keep_group(const filter *f, const set *z, form *a, int group);

/* Bound a form over the ellipsoid. */
INTERNAL real form_radius(const filter *f, const set *z, const form *a);

/* Replace `count` rows of e, from `first`, by their forms plus the timing terms. This is Map. */
INTERNAL void map_shape(const filter *f, set *z, int first, int count, const form row[], int terms,
                        const timing_term term[]);

/* Add to the states' part of e any multiple from -1 to 1 of each generator, which is zero outside
 * its `group`, and any error up to `error` in each state. This is Sum. A `growth` above 1 sets the
 * old ellipsoid's share to 1 / growth. Otherwise the shares are chosen to keep the result small. */
INTERNAL void add_errors(const filter *f, set *z, real generator[][N_STATES], const int group[],
                         const real error[], real growth);

/* Call this after those two, which have added up to `additions` matrices to the shape. It allows
 * for the rounding in that, and finds each row's radius. */
INTERNAL void finish_shape(const filter *f, set *z, int additions);

/* Find, for each group, the multiple of an ellipsoid on whose surface v lies, and return the
 * largest. `factor` is the Cholesky factor of its shape. This is only an estimate. */
INTERNAL real norms(const filter *f, const real factor[], const real v[], real norm[]);

/* Tell whether each point of `inner` is a point of `outer` with the same lambda, leaving aside the
 * boxes and the states that `outer` has boxed. The Cholesky factor of outer's shape is about
 * `scale` times `factor`, which only helps to choose the shares. */
INTERNAL bool contains(const filter *f, const set *outer, const columns *outer_columns,
                       const set *inner, const columns *inner_columns, const real factor[],
                       real scale);

#endif
