/* Why one period's set contains the true motion.
 *
 * The plant has the state x, and dx/dt = F(x, u, d), except that a state with a floor stops falling
 * there, as a speed does at zero, and is never below it. The disturbance d varies in any way within
 * f->d. The input u is one of those in flight. Where F jumps, dx/dt may be anything between its
 * values on either side. A period runs from when one sample is due to when the next is.
 *
 * Fix one motion, with all its disturbances, noise and timing. Then each input has a value, even
 * while its sample is late and has yet to be taken. The unknown signs below are fixed too. They may
 * depend on the state, since no bound depends on them.
 *
 * Claim. Suppose that, as the period starts, the state, the inputs in flight and the latches are a
 * point of the set z. As set.h defines it, that point is centre + e + C lambda + r, with e in the
 * ellipsoid and r the loose part, and it is in the box. If `pass_period` finds nothing wrong, then
 * x stays in `swept` throughout the period. At its end they are a point of the new z, with the same
 * lambda, and with the law's answer to the next sample as the input of age 0.
 *
 * 1. Pieces (timing.h). The period is cut into pieces, in each of which the input that acts has an
 *    age in a known range. Steps 2 to 7 show the claim for one piece, and so for each in turn. The
 *    piece lasts h seconds, give or take `slip` for rounding. If it is shorter, imagine that its
 *    motion goes on until h. In it only the states' rows change.
 *
 * 2. The input (`split_input`). Call half the difference between the inputs of two successive ages
 *    a half gap. Any input in the range is the average of the youngest and the oldest, plus or
 *    minus each half gap between those: the sum telescopes. Apply that to all but the loose parts:
 *
 *        u(t) = mean + s + switching(t) + input_error(t).
 *
 *    `mean` is the average of the two centres, and s is the average of their e + C lambda, so both
 *    are constant. The switching is the sum of the half gaps of e, each with a sign that may change
 *    with time. `input_error` is all else, and is at most the half gaps of the centres and the
 *    columns plus the largest loose part. If only one age can act, there are no half gaps.
 *
 * 3. A box round the motion (`enclose_from`). Take a guess R at the rates, and the box that is
 *    swept from z's box at such rates for up to h + slip. That is the same box if R is stretched to
 *    zero, and a floor only moves a rate towards zero. So if F lies within the stretched R, all
 *    over that box and for every u and d, then no motion can leave it. This is Picard's test. It
 *    gives `swept`, bounds on F, and so a bound V on |dx/dt|. `sweep` rounds strictly outward, so a
 *    motion reaches no face of the box but a floor. Hence motions need not be unique, and any jump
 *    that one meets has both its sides in the box.
 *
 * 4. A linear rate (`expand_rates`, `linearise_rate`). Over that box, F is a linear function of x,
 *    u and d plus a bounded remainder. That is by Taylor's theorem for its smooth part, by the
 *    mean-value theorem for a part with kinks, and by plain interval bounds for one that may jump.
 *    What a floor may add goes into the remainder. Put y(t) = x(t) - centre. Then with step 2,
 *
 *        dx/dt = b + A y(t) + B s + w(t),   |w(t)| <= W,
 *
 *    for a fixed vector b and fixed matrices A and B. The residual w is the sum of B switching(t),
 *    B input_error(t), the slopes by d times d's distance from its middle, and the remainder. Here
 *    and below, |.| and <= are taken entry by entry.
 *
 * 5. Integration (`integrate`). Let D(t) = x(t) - x(0), and let p = b + A y(0) + B s, which is
 *    constant. Then D(t) is the integral of p + w + A D. Put that into itself twice:
 *
 *        D(h) = (h + A h^2 / 2 + A^2 h^3 / 6) p + (the integral of w) + tail,
 *        |tail| <= |A| W h^2 / 2 + |A|^2 W h^3 / 6 + |A|^3 V h^4 / 24,
 *
 *    where the last term uses |D(t)| <= V t. This is exact, and needs no series to converge. The
 *    first term is linear in y(0), s and 1, and its matrix is called `change`. The slip adds at
 *    most V slip, which is counted with the tail.
 *
 * 6. The new set (`move_state`, `split_residual`, `move_ellipsoid`). Each term of x(0) + D(h) goes
 *    to one part of the new set. Let M be `change` for y(0) and s, plus the identity for y(0).
 *
 *        change for 1   moves the centre.
 *        M C lambda     gives the new columns (`map_columns`).
 *        M e            gives the new ellipsoid (`map_shape`).
 *        B switching    integrates to h B times each half gap of e, times the average of its sign.
 *                       That is linear in e, and is a `timing_term` of that map.
 *        B input_error  integrates to a point on a segment for each input, as does each
 *                       disturbance's part. These segments are the generators.
 *        all else       is at most `error` in each state: M times the states' loose parts, h times
 *                       the remainder, the tail, and rounding.
 *
 *    `add_errors` finds an ellipsoid round the sum of the last four, so the states are left with no
 *    loose part. Each group of rows has an ellipsoid of its own, so any term that would cross from
 *    one group to another is bounded, and put into `error` instead. ellipsoid.h has the facts used.
 *
 * 7. The new box (`move_state`, `finish_state`). x(h) is in the old box plus h times step 3's
 *    bounds on F, raised to any floor: a floor never lowers a state, and can break the upper bound
 *    only if F < 0 throughout, when the state stays on it. x(h) is also in the old box plus step
 *    5's bounds on D(h), and within the reach of step 6's set. The new box is what those three
 *    share. A boxed state skips step 6, and is loose all over its new box.
 *
 * 8. The sample (sample.c, which goes on with this argument). The inputs become a period older, and
 *    the law's answer to any reading that the set allows is enclosed as the new input of age 0.
 *
 * 9. The lap (`next_station`). The law goes on to its next station in each period. On an orbit an
 *    angle gains a turn in each lap, and the set is then moved back by that turn. The dynamics, the
 *    barriers, the constraints and the law are all periodic in an angle. So from then on the claim
 *    is of the motion whose angle is a whole turn less, which is safe just if the true one is. If
 *    the law names a state that is no angle, nothing is moved.
 *
 * The steps hold in exact arithmetic. Each rounding error is then bounded, and added to a radius,
 * by the rules in bounds.h. An overflow makes a bound infinite, which is still true, or NaN. A box
 * that takes in a NaN is unbounded, which fails the period, and no such set is found in a home.
 *
 * This is reachability by conservative linearisation, which the PyBDR library implements with
 * zonotopes in its class ASB2008CDC, after Althoff, Stursberg and Buss. Here the sets are
 * ellipsoids, the box for the remainder comes from Picard's test, and the inputs in flight are rows
 * of the set. */
#include "backup/period.h"

#include "hold/picard.h"
#include "interval/angles.h"

/* The columns of `change` are for y(0), then s, then 1. */
#define CONSTANT (N_STATES + N_INPUTS)
#define N_LINEAR PADDED(CONSTANT + 1)

/* Step 5, by Horner's rule. The remainder covers the rounding in `change`, which is n + 3 in each
 * of its two stages. */
static void integrate(const linear *l, real span, real change[][N_LINEAR], real tail[])
{
    SCRATCH real p[N_STATES][N_LINEAR], inner[N_STATES][N_LINEAR];
    const form *a = l->by_state;
    real bound[N_STATES];
    EACH_STATE (i) {
        for (int j = 0; j < N_LINEAR; j++) {
            p[i][j] = 0;
        }
        for (int k = 0; k < a[i].count; k++) {
            p[i][a[i].at[k]] = a[i].by[k];
        }
        EACH_INPUT (j) {
            p[i][N_STATES + j] = l->by_input[i][j];
        }
        p[i][CONSTANT] = l->base[i];
    }
    EACH_STATE (i) {
        combine(inner[i], p[0], N_LINEAR, &a[i], a[i].count);
        for (int j = 0; j < N_LINEAR; j++) {
            inner[i][j] = p[i][j] + span / 3 * inner[i][j];
        }
    }
    EACH_STATE (i) {
        combine(change[i], inner[0], N_LINEAR, &a[i], a[i].count);
        for (int j = 0; j < N_LINEAR; j++) {
            change[i][j] = span * (p[i][j] + span / 2 * change[i][j]);
        }
    }
    EACH_STATE (i) {
        tail[i] = l->residual[i] + span / 4 * most_at(&a[i], l->fastest);
    }
    EACH_STATE (i) {
        bound[i] = l->residual[i] + span / 3 * most_at(&a[i], tail);
    }
    /* Each of the three stages has n + 3 roundings at most, and 8 T + 32 are covered. */
    EACH_STATE (i) {
        tail[i] = span * span / 2 * most_at(&a[i], bound) * (1 + 4 * SUM_ERROR);
    }
}

/* Steps 6 and 7 for state i: move its centre and its box, and make its `row` of M. Return its
 * `error` so far. The loose parts are not changed, so they are still those of the piece's start. */
static real move_state(const filter *f, set *z, const linear *l, ages acting, real span, int i,
                       const real change[], real tail, form *row)
{
    const real shift = change[CONSTANT];
    tail += f->backup.slip * l->fastest[i];
    z->rate[i] = l->rate[i];
    z->centre[i] += shift;

    /* M's identity has 1 rounding of the reach in being added, and T in `map_columns`. The new
     * centre has 1 of itself. Twice as many are covered. */
    real error = span * l->remainder[i] + tail + SUM_ERROR * l->reach[i] +
                 ROUNDOFF * magnitude(z->centre[i]);
    clear_form(row);
    EACH_STATE (j) {
        const real by = change[j] + (real)(i == j);
        add_term(row, j, by);
        error += magnitude(by) * z->loose[j];
    }
    add_input_terms(row, change + N_STATES, acting);

    real from_shift = span * l->residual[i] + tail; /* This bounds |D(h) - shift|. */
    for (int j = 0; j < CONSTANT; j++) {
        from_shift += magnitude(change[j]) * l->reach[j];
    }
    from_shift *= 1 + 2 * SUM_ERROR; /* There are n + m + 4 roundings, and 4 T + 16 are covered. */
    const interval by_rate = iv_add(z->box[i], iv_mul(about(span, f->backup.slip), l->rate[i]));
    z->box[i] = in_both(floored(f, i, by_rate), iv_add(z->box[i], about(shift, from_shift)));
    z->is_boxed[i] = z->stays_boxed[i] || may_be_on_floor(f, i, l->swept[i]);
    return error;
}

/* An input's generator is in that input's group, and a disturbance's in the first that it acts
 * on. */
static void group_generators(const filter *f, const set *z, const linear *l, int group[])
{
    EACH_INPUT (j) {
        group[j] = GROUP(SLOT(0, j));
    }
    for (int k = 0; k < N_DISTURBANCES; k++) {
        group[N_INPUTS + k] = 0;
        for (int i = N_STATES - 1; i >= 0; i--) {
            if (l->push[k][i] != 0 && !z->is_boxed[i]) {
                group[N_INPUTS + k] = GROUP(i);
            }
        }
    }
}

/* Step 6: find state i's entry in each generator. Return its whole `error`, to which this adds what
 * the inputs and the disturbances of other groups can do. */
static real split_residual(const filter *f, const set *z, const linear *l, real span, int i,
                           const int group[], real error, real generator[][N_STATES])
{
    const int own = z->is_boxed[i] ? -1 : GROUP(i);
    EACH_INPUT (j) {
        const real by = span * l->by_input[i][j];
        generator[j][i] = group[j] == own ? by * l->input_error[j] : 0;
        if (group[j] != own) {
            error += magnitude(by) * (l->input_error[j] + l->switching[j]);
        }
    }
    for (int k = N_INPUTS; k < N_GENERATORS; k++) {
        const real by = span * l->push[k - N_INPUTS][i];
        generator[k][i] = group[k] == own ? by : 0;
        if (group[k] != own) {
            error += magnitude(by);
        }
    }
    /* The error has n + 5 roundings in `move_state`, 1 for `keep_group`, N_GENERATORS above and 2
     * here. This covers 4 T + 16 + 2 N_GENERATORS. */
    return z->is_boxed[i] ? 0 : error * (1 + 2 * SUM_ERROR + N_GENERATORS * ROUNDOFF) + LEAST;
}

/* Step 6: make a timing term for each half gap, and return their number. */
static int switching_terms(const filter *f, const set *z, const linear *l, ages acting, real span,
                           timing_term term[])
{
    int count = 0;
    for (int age = acting.youngest; age < acting.oldest; age++) {
        EACH_INPUT (j) {
            half_gap(&term[count].of, age, j, span);
            EACH_STATE (i) {
                const bool is_own = !z->is_boxed[i] && GROUP(i) == GROUP(SLOT(0, j));
                term[count].along[i] = is_own ? l->by_input[i][j] : 0;
            }
            count++;
        }
    }
    return count;
}

/* Step 6 for the ellipsoid, given the rows of M and the errors so far. It changes both. */
static void move_ellipsoid(const filter *f, set *z, const linear *l, ages acting, real span,
                           real growth, form row[], real error[])
{
    SCRATCH timing_term switching[ROWS - N_STATES];
    SCRATCH real generator[N_GENERATORS][N_STATES];
    int group[N_GENERATORS];
    group_generators(f, z, l, group);
    EACH_STATE (i) {
        if (z->is_boxed[i]) {
            clear_form(&row[i]);
        }
        error[i] += keep_group(f, z, &row[i], GROUP(i));
        error[i] = split_residual(f, z, l, span, i, group, error[i], generator);
    }
    const int terms = switching_terms(f, z, l, acting, span, switching);
    map_shape(f, z, 0, N_STATES, row, terms, switching);
    add_errors(f, z, generator, group, error, growth);
    /* A timing term adds two matrices, a generator one, and each of those calls a diagonal one. */
    finish_shape(f, z, 2 * terms + N_GENERATORS + 2);
}

/* Step 7 for state i, once the ellipsoid has moved. */
static void finish_state(const filter *f, set *z, columns *c, int i)
{
    if (c && is_stopped(f, z, i, z->rate[i])) { /* It is boxed, and sensitive to nothing. */
        for (int k = 0; k < c->count; k++) {
            COLUMN(c, i, k) = 0;
        }
    }
    if (z->is_boxed[i]) {
        make_boxed(z, c, i);
    } else {
        z->loose[i] = 0;
        z->box[i] = in_both(z->box[i], about(z->centre[i], row_reach(z, c, i)));
    }
}

/* Steps 2 to 7: move the set on by one piece, and stretch `swept` and `rates` over that. */
static bool move_for_piece(const filter *f, set *z, columns *c, ages acting, real span, real growth,
                           interval swept[], interval rates[])
{
    SCRATCH linear l;
    SCRATCH form row[N_STATES];
    SCRATCH real change[N_STATES][N_LINEAR];
    real tail[N_STATES], error[N_STATES];
    if (!linearise(f, z, c, acting, span, &l)) {
        return false;
    }
    integrate(&l, span, change, tail);
    EACH_STATE (i) {
        swept[i] = iv_hull(swept[i], l.swept[i]);
        rates[i] = iv_hull(rates[i], l.rate[i]);
        error[i] = move_state(f, z, &l, acting, span, i, change[i], tail[i], &row[i]);
    }
    map_columns(c, 0, N_STATES, row);
    move_ellipsoid(f, z, &l, acting, span, growth, row, error);
    EACH_STATE (i) {
        finish_state(f, z, c, i);
        if (!is_bounded(z->box[i])) {
            return false;
        }
    }
    return true;
}

TRIVIAL real growth_in_piece(const filter *f, int phase, real growth)
{
    return 1 + (growth - 1) * DESIGN->phase[phase].span / f->settings.period;
}

INTERNAL void next_station(const filter *f, set *z)
{
    (void)f;
    z->station = z->station + 1 < LAP ? z->station + 1 : 0;
    if (LAP == 1 || z->station != 0 || !IS_ANGLE(TURNING)) {
        return;
    }
    const interval turn = iv_scale((real)TURNS, iv_near(TURN));
    const interval centre = iv_sub(iv_point(z->centre[TURNING]), turn);
    z->centre[TURNING] = middle(centre);
    z->loose[TURNING] = UP(z->loose[TURNING] + half_width(centre)); /* There is 1 rounding. */
    z->box[TURNING] = iv_sub(z->box[TURNING], turn);
}

INTERNAL bool move_for_period(const filter *f, set *z, columns *c, real growth, interval swept[],
                              interval rates[])
{
    next_station(f, z);
    EACH_STATE (i) {
        swept[i] = z->box[i];
        rates[i] = iv_point(0);
    }
    for (int k = 0; k < DESIGN->phases; k++) {
        const ages acting = {DESIGN->phase[k].youngest, DESIGN->phase[k].oldest};
        const real each = growth_in_piece(f, k, growth);
        for (int piece = 0; piece < DESIGN->phase[k].pieces; piece++) {
            if (!move_for_piece(f, z, c, acting, DESIGN->phase[k].span, each, swept, rates)) {
                return false;
            }
        }
    }
    return true;
}

INTERNAL finding pass_period(const filter *f, set *z, columns *c, real growth, interval swept[],
                             interval rates[])
{
    if (!move_for_period(f, z, c, growth, swept, rates)) {
        return FOUND(UNBOUNDED, 0);
    }
    return sample(f, z, c);
}

INTERNAL finding pass_lap(const filter *f, set *z, columns *c, real growth)
{
    interval swept[N_STATES], rates[N_STATES];
    finding found = FOUND(NOTHING, 0);
    for (int k = 0; k < LAP && (!found.cause || found.cause == CAUSE(CONSTRAINT)); k++) {
        if (k > 0 && growth == 0) {
            collapse(f, z, true);
        }
        const finding in_period = pass_period(f, z, c, growth, swept, rates);
        found = in_period.cause ? in_period : found;
    }
    return found;
}
