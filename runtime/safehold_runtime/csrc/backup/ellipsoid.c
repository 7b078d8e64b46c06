#include "backup/ellipsoid.h"

INTERNAL real keep_group(const filter *f, const set *z, form *a, int group)
{
    const int count = a->of_rows;
    real removed = 0;
    if (DESIGN->groups == 1) {
        return 0;
    }
    clear_form(a);
    for (int k = 0; k < count; k++) {
        if (GROUP(a->at[k]) == group) {
            add_term(a, a->at[k], a->by[k]);
        } else {
            removed += magnitude(a->by[k]) * z->radius[a->at[k]];
        }
    }
    return removed * (1 + SUM_ERROR); /* There are T + 1 roundings. */
}

INTERNAL real form_radius(const filter *f, const set *z, const form *a)
{
    real sum = 0;
    for (int k = 0; k < a->of_rows; k++) {
        sum += a->by[k] * value_at(a, &AT(z->shape, a->at[k], 0));
    }
    /* Two nested sums have 2 T roundings of their terms, which add up to at most the square below.
     * 4 T + 16 are covered. UP covers the last addition and the root. */
    return UP(MATH(sqrt)(sum + 2 * SUM_ERROR * square(most_at(a, z->radius))));
}

/* Measure in the metric a vector that is zero but for `count` rows from `first`. */
static real metric_size(const filter *f, const real v[], int first, int count)
{
    real sum = 0;
    for (int i = 0; i < count; i++) {
        for (int j = 0; v[i] != 0 && j < count; j++) {
            sum += v[i] * v[j] * AT(DESIGN->metric, first + i, first + j);
        }
    }
    return MATH(sqrt)(larger(sum, 0));
}

/* Add (by v)(by v)^T to a shape, for such a vector. */
static void add_square(const filter *f, real shape[], real by, const real v[], int first, int count)
{
    for (int i = 0; i < count; i++) {
        for (int j = 0; v[i] != 0 && j < count; j++) {
            AT(shape, first + i, first + j) += (by * v[i]) * (by * v[j]);
        }
    }
}

/* Replace Q by M Q M^T, where M is the identity but for the given rows. */
static void map_by_forms(const filter *f, real shape[], int first, int count, const form row[])
{
    SCRATCH real mixed[N_STATES + N_INPUTS][ROWS]; /* These are the given rows of M Q. */
    for (int i = 0; i < count; i++) {
        combine(mixed[i], shape, f->backup.stride, &row[i], row[i].of_rows);
    }
    for (int i = 0; i < count; i++) {
        EACH_ROW (j) {
            const real entry = mixed[i][j];
            AT(shape, first + i, j) = entry;
            AT(shape, j, first + i) = entry;
        }
    }
    for (int i = 0; i < count; i++) {
        for (int j = 0; j <= i; j++) {
            const real entry = value_at(&row[j], mixed[i]);
            AT(shape, first + i, first + j) = entry;
            AT(shape, first + j, first + i) = entry;
        }
    }
}

/* Add v v^T / mu + (mu + terms q) b b^T to a shape, with the mu that makes that least in the
 * metric. This overwrites v. */
static void add_timing_term(const filter *f, real shape[], int first, int count, real v[],
                            const real b[], real q, int terms)
{
    const int stride = f->backup.stride;
    real sum = 0;
    EACH_ROW (i) {
        sum += v[i] * sum_of_products(&AT(DESIGN->metric, i, 0), v, stride);
    }
    const real best = MATH(sqrt)(larger(sum, 0)) / metric_size(f, b, first, count);
    const real mu = best > q && best < INFINITY ? best : q;
    multiply_by(v, UP(1 / MATH(sqrt)(mu)), stride); /* There are 2 roundings. */
    EACH_ROW (i) {
        add_multiple(&AT(shape, i, 0), v[i], v, stride);
    }
    add_square(f, shape, UP(MATH(sqrt)(mu + (real)terms * q)), b, first, count); /* There are 3. */
}

/* Let M be the map by the forms. Timing term k adds b_k t_k a_k^T to it, where b_k is `along`, a_k
 * is `of`, and |t_k| <= 1. Put v_k = M Q a_k and q_k = a_k^T Q a_k. Multiplied out, the new shape
 * has three parts:
 *
 *   - The first is M Q M^T.
 *   - Each k gives t_k (b_k v_k^T + v_k b_k^T), which is <= v_k v_k^T / mu + mu b_k b_k^T for any
 *     mu > 0, because their difference is a square.
 *   - The products of two timing terms are together <= `terms` times the sum of q_k b_k b_k^T, by
 *     Sum with equal shares.
 *
 * That is far tighter than to take each term for an error as large as it is anywhere in the set. */
INTERNAL void map_shape(const filter *f, set *z, int first, int count, const form row[], int terms,
                        const timing_term term[])
{
    SCRATCH real v[ROWS][ROWS];
    real q[ROWS], moved[N_STATES + N_INPUTS];
    real size[ROWS]; /* This bounds the sum of the magnitudes of each new row's terms. */
    EACH_ROW (i) {
        size[i] = z->radius[i];
    }
    for (int i = 0; i < count; i++) {
        size[first + i] = most_at(&row[i], z->radius);
    }
    for (int k = 0; k < terms; k++) {
        const form *a = &term[k].of;
        const real most = most_at(a, z->radius);
        combine(v[k], z->shape, f->backup.stride, a, a->of_rows);
        q[k] = value_at(a, v[k]) + 2 * SUM_ERROR * square(most); /* This is as in form_radius. */
        for (int i = 0; i < count; i++) {
            moved[i] = value_at(&row[i], v[k]);
        }
        for (int i = 0; i < count; i++) {
            v[k][first + i] = moved[i];
            size[first + i] += magnitude(term[k].along[i]) * most;
        }
    }
    map_by_forms(f, z->shape, first, count, row);
    for (int k = 0; k < terms; k++) {
        if (q[k] != 0 && total_size(term[k].along, count) != 0) {
            add_timing_term(f, z->shape, first, count, v[k], term[k].along, q[k], terms);
        }
    }
    /* M Q M^T and each v_k come from two nested sums. So the first two parts together are wrong by
     * 2 T roundings of size[i] size[j], and by Rounding this covers 4 T + 16. */
    EACH_ROW (i) {
        AT(z->shape, i, i) += 2 * SUM_ERROR * (real)f->backup.rows * square(size[i]);
    }
}

/* The summands of `add_errors` are the generators, and then the error in each state. */
#define N_SUMMANDS (N_GENERATORS + N_STATES)

/* Give each summand a positive weight, and each group's old ellipsoid too. A share is a weight over
 * its group's `total`. Weights in proportion to size make the sum least in the metric. */
static void choose_weights(const filter *f, const set *z, real generator[][N_STATES],
                           const int group[], const real error[], real growth, real weight[],
                           real old[], real total[])
{
    real least[N_STATES];
    EACH_GROUP (g) {
        old[g] = 0;
        least[g] = 0;
        total[g] = 0;
    }
    EACH_ROW (i) {
        old[GROUP(i)] +=
            sum_of_products(&AT(DESIGN->metric, i, 0), &AT(z->shape, i, 0), f->backup.stride);
    }
    for (int k = 0; k < N_GENERATORS; k++) {
        weight[k] = metric_size(f, generator[k], 0, N_STATES);
        least[group[k]] += weight[k];
    }
    EACH_STATE (i) {
        weight[N_GENERATORS + i] = error[i] * DESIGN->unit[i];
        least[GROUP(i)] += weight[N_GENERATORS + i];
    }
    EACH_GROUP (g) {
        old[g] = MATH(sqrt)(larger(old[g], 0));
        if (least[g] > 0) {
            least[g] *= (real)1e-5;
        } else {
            least[g] = old[g] > 0 ? old[g] * (real)1e-9 : 1;
        }
    }
    for (int k = 0; k < N_SUMMANDS; k++) {
        const int g = k < N_GENERATORS ? group[k] : GROUP(k - N_GENERATORS);
        weight[k] = larger(weight[k], least[g]);
        total[g] += weight[k];
    }
    EACH_GROUP (g) {
        old[g] = growth > 1 ? total[g] / (growth - 1) : larger(old[g], least[g]);
        /* The shares must add up to 1 or less. The total has N_SUMMANDS + 1 roundings, and a share
         * as it is used has 3 more: a quotient, and a root that is then squared. This covers
         * 2 N_SUMMANDS + 16. */
        total[g] = (total[g] + old[g]) * (1 + (N_SUMMANDS + 8) * ROUNDOFF);
    }
}

INTERNAL void add_errors(const filter *f, set *z, real generator[][N_STATES], const int group[],
                         const real error[], real growth)
{
    real weight[N_SUMMANDS], old[N_STATES], total[N_STATES], scale[N_STATES];
    choose_weights(f, z, generator, group, error, growth, weight, old, total);
    EACH_GROUP (g) {
        scale[g] = total[g] / old[g];
    }
    EACH_ROW (i) {
        multiply_by(&AT(z->shape, i, 0), scale[GROUP(i)], f->backup.stride);
    }
    for (int k = 0; k < N_GENERATORS; k++) {
        add_square(f, z->shape, MATH(sqrt)(total[group[k]] / weight[k]), generator[k], 0, N_STATES);
    }
    EACH_STATE (i) {
        AT(z->shape, i, i) += square(error[i]) * (total[GROUP(i)] / weight[N_GENERATORS + i]);
    }
}

INTERNAL void finish_shape(const filter *f, set *z, int additions)
{
    /* The matrices that were added are positive semidefinite, so the magnitudes of their entries
     * add up to at most the product of two new radii. An entry has 3 roundings in its factors, 1
     * for each addition, 1 in the scaling by a share and 2 here. That is additions + 6, and by
     * Rounding this covers 2 additions + 8. */
    const real inflation = 1 + (real)(f->backup.rows * (additions + 4)) * ROUNDOFF;
    EACH_ROW (i) {
        AT(z->shape, i, i) = AT(z->shape, i, i) * inflation + LEAST * LEAST;
        z->radius[i] = UP(MATH(sqrt)(AT(z->shape, i, i))); /* There is 1 rounding. */
    }
}

INTERNAL real norms(const filter *f, const real factor[], const real v[], real norm[])
{
    real solved[ROWS];
    real largest = 0;
    EACH_GROUP (g) {
        norm[g] = 0;
    }
    EACH_ROW (i) {
        solved[i] = v[i];
        for (int k = 0; k < i; k++) {
            solved[i] -= AT(factor, i, k) * solved[k];
        }
        solved[i] /= AT(factor, i, i);
        norm[GROUP(i)] += square(solved[i]);
    }
    EACH_GROUP (g) {
        norm[g] = MATH(sqrt)(norm[g]);
        largest = maximum(largest, norm[g]);
    }
    return largest;
}

/* Give a share to the segment from -apart to apart. Take that from each group's `unshared`, and
 * take the segment's shape over its share from `excess`. */
static void subtract_segment(const filter *f, const real apart[], const real factor[], real scale,
                             real unshared[], real excess[])
{
    real share[N_STATES];
    norms(f, factor, apart, share);
    EACH_GROUP (g) {
        share[g] = share[g] / scale + ROUNDOFF; /* This only keeps it positive. */
        unshared[g] -= share[g];
    }
    EACH_ROW (i) {
        EACH_ROW (j) {
            if (GROUP(i) == GROUP(j)) {
                AT(excess, i, j) -= apart[i] / share[GROUP(i)] * apart[j];
            }
        }
    }
}

/* Seen from `outer`, a point of `inner` has an e that is the sum of its own e, the difference of
 * the centres, and lambda times the differences of the columns. Sum gives a shape for that. Outer's
 * shape is >= it if the `excess` of one over the other has a Cholesky factor. */
INTERNAL bool contains(const filter *f, const set *outer, const columns *outer_columns,
                       const set *inner, const columns *inner_columns, const real factor[],
                       real scale)
{
    SCRATCH real excess[ROWS * ROWS];
    const int count = columns_in_set(outer_columns), rows = f->backup.rows;
    real unshared[N_STATES];
    /* There are count + 1 subtractions and a reciprocal, and this covers 2 count + 16 roundings. */
    EACH_GROUP (g) {
        unshared[g] = 1 - (real)(count + 8) * ROUNDOFF;
    }
    copy_matrix(f, excess, outer->shape);
    for (int k = -1; k < count; k++) { /* The centres come first, and then each column. */
        real apart[ROWS] = {0};
        EACH_ROW (i) {
            if (!is_boxed_row(outer, i)) {
                apart[i] = k < 0 ? inner->centre[i] - outer->centre[i]
                                 : COLUMN(inner_columns, i, k) - COLUMN(outer_columns, i, k);
            }
        }
        subtract_segment(f, apart, factor, scale, unshared, excess);
    }
    EACH_ROW (i) {
        if (!(unshared[GROUP(i)] > 0)) {
            return false;
        }
        add_multiple(&AT(excess, i, 0), -1 / unshared[GROUP(i)], &AT(inner->shape, i, 0),
                     f->backup.stride);
    }
    /* If the test passes, no entry or partial sum exceeds the product of two of outer's radii. An
     * entry has 4 roundings in its factors, count + 3 in subtractions and rows + 1 in Cholesky's
     * method. That is rows + count + 8, and by Rounding this covers 2 rows + 4 count + 32. */
    const real rounding = (real)(rows * (rows + 2 * count + 16)) * ROUNDOFF;
    EACH_ROW (i) {
        if (is_boxed_row(outer, i)) {
            clear_row_and_column(f, excess, i);
            AT(excess, i, i) = 1;
        } else if (inner->loose[i] <= outer->loose[i]) {
            AT(excess, i, i) -= rounding * AT(outer->shape, i, i);
        } else {
            return false;
        }
    }
    return factorise(f, excess);
}
