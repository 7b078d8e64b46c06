/* Why the new input's row contains the law's answer. This is step 8 of the argument in period.c,
 * and has its symbols. The set z is that of the instant when the sample is due.
 *
 * a. The reading (`bound_reading`). The sample is taken at a time t from 0 to the jitter, and reads
 *    x(t) plus noise. It is a premise that every state is read at that same t. Let g be half the
 *    jitter, so that t = g + g k for some k from -1 to 1. Take steps 2 to 4 over the whole jitter.
 *    Then step 5's integral gives x(t) = x(0) + t p, to within 2 g (W + g |A| V). Write v for the
 *    states' e + C lambda, and `point` for centre + g b. Then
 *
 *        reading = point + v + g (A v + B s) + k g (A v + B s) + k g b + error,
 *
 *    where the error has the noise, the loose parts and that bound. With no jitter, only point + v
 *    and the error are left. The reading also lies in the box `seen`. For a state that `is_unread`,
 *    the law is given just the centre. An angle may be read whole turns away. The law is periodic
 *    in it (angles.h), so it answers the same whichever turn plan.c moves that reading to.
 *
 * b. The law (`linearise_law`). By the mean-value theorem over `seen`, the law is its value at the
 *    point, plus K (reading - point), plus a remainder. K is the middle of the bounds on its
 *    slopes. The latches count as further readings, which have no error.
 *
 * c. The row (`make_row`). Combine a and b. The law's value at the point is the centre. The form
 *    K (v + g (A v + B s)) maps the columns and the ellipsoid. The term k K g (A v + B s) is a
 *    `timing_term` for e, and is bounded for C lambda. That bound, all the other terms and any that
 *    cross between groups are the row's loose part. If the law may jump, or if its plain bounds
 *    over `seen` are narrower than the remainder, then the row is simply loose within those bounds.
 *
 * d. The limits (`limit_row`). Over the row's range, cutting it to the input's limits differs from
 *    the chord of that function by a bounded amount. The chord's slope scales the row, and the
 *    bound joins the loose part, as does the rounding of the input on its way to the actuator.
 *
 * If the sample or its input is lost, the row stands for an input that never acts. Step 1 allows
 * for that, by letting an older one go on. */
#include "backup/sample.h"

#include "interval/angles.h"
#include "hold/picard.h"

#define N_READINGS (N_STATES + N_LATCHES)

/* This describes what the law reads: each state, and then each latch. */
typedef struct {
    interval point[N_READINGS];
    real distance[N_READINGS]; /* This bounds |reading - point|. */
    real error[N_READINGS];    /* This bounds the error of step a. */
    real size[N_READINGS];     /* This bounds the reading, and the terms that make it up. */
} reading;

/* This is the law for one input, with step a put into step b. */
typedef struct {
    real by[N_READINGS];            /* K */
    real late[N_STATES + N_INPUTS]; /* K g A, and then K g B */
    real late_base;                 /* K g b */
    real remainder;                 /* This is NaN if the law may jump. */
    real error;                     /* This bounds K times the reading's error. */
    real terms;                     /* This bounds |K| |reading|. */
} linear_law;

/* These are the rows of the new inputs. */
typedef struct {
    form of_columns[N_INPUTS], of_ellipsoid[N_INPUTS];
    timing_term lateness[N_INPUTS];
    real centre[N_INPUTS], loose[N_INPUTS];
    interval box[N_INPUTS];
} new_inputs;

TRIVIAL bool is_unread(const filter *f, int i)
{
    return i >= N_STATES - f->settings.computed && (f->settings.drops || f->settings.jitter > 0);
}

/* Of `terms`, this covers 32 T + 128 roundings. The row takes T + 3 of them: 1 each in the point,
 * in a coefficient and in scaling it, and T in `map_columns`. One half width covers taking the
 * middle of `at_point`. All the rest is for the filter's own evaluation of the law, at a reading
 * that is not yet known, and in a proof for a latch's columns, which may reach beyond its box. That
 * part is no count, since it depends on how the law is written. It is an assumption, which
 * docs/guarantees.md lists. */
TRIVIAL real law_rounding(real terms, interval at_point)
{
    return 16 * SUM_ERROR * terms + 8 * half_width(at_point);
}

/* Bound a sensor's noise once the link has rounded it, which may add to it. `widened` allows only
 * for the rounding of the state that it is given. It covers 8 roundings of the noise and has 4
 * (hold/picard.c), which leaves room for the 2 here. */
TRIVIAL real rounded_noise(const filter *f, int i)
{
    return f->settings.noise[i] * (1 + f->settings.rounding);
}

/* An orbit turns for ever, so it is allowed as many turns as add 1e-4 to the noise below. */
TRIVIAL real most_turns(const filter *f)
{
    return larger((real)(LAP > 1) * (real)1e-4 / (TURN * (f->settings.rounding + 4 * ROUNDOFF)), 8);
}

INTERNAL real noise_on(const filter *f, int i, interval range)
{
    if (!IS_ANGLE(i)) {
        return rounded_noise(f, i);
    }
    const real noise = f->settings.noise[i];
    /* An angle is rounded on its link at the size that it reads. Moving it by whole turns then has
     * 3 roundings of at most twice that size: in 2 pi, in a multiple of it and in a difference.
     * Those make 6, and 8 are covered. UP covers the 6 in these two lines. */
    const real largest = largest_in(range) + noise + most_turns(f) * TURN;
    return UP(noise + (f->settings.rounding + 4 * ROUNDOFF) * largest);
}

/* Step a for state i. `l` is the motion during the jitter, or NULL if there is none. */
static void bound_reading(const filter *f, set *z, const columns *c, const linear *l, int i,
                          reading *r)
{
    const real half = f->settings.jitter / 2;
    const interval state = l ? l->swept[i] : z->box[i];
    const real noise = noise_on(f, i, state);
    const real expected = z->centre[i] + (l ? half * l->base[i] : 0);
    z->seen[i] = iv(LO(widened(f, LO(state), noise)), HI(widened(f, HI(state), noise)));
    if (is_unread(f, i)) {
        z->seen[i] = iv_point(z->centre[i]);
    }
    /* The mean-value theorem needs a point in `seen`. The error allows for moving it there. */
    const real point = clip(expected, LO(z->seen[i]), HI(z->seen[i]));
    r->point[i] = iv_point(point);
    r->distance[i] = farthest_from(point, z->seen[i]);
    r->size[i] = magnitude(point) + r->distance[i] + row_reach(z, c, i);
    r->error[i] =
        z->loose[i] + noise + f->settings.rounding * r->size[i] + magnitude(expected - point);
    if (l) {
        const form *a = &l->by_state[i];
        const real others = most_at(a, z->loose) + half * most_at(a, l->fastest);
        r->error[i] += 2 * half * (l->residual[i] + others);
    }
}

static void bound_latch(const set *z, int k, reading *r)
{
    const real point = z->centre[ROWS + k];
    r->point[N_STATES + k] = iv_point(point);
    r->distance[N_STATES + k] = farthest_from(point, z->box[ROWS + k]);
    r->size[N_STATES + k] = magnitude(point) + r->distance[N_STATES + k];
    r->error[N_STATES + k] = 0;
}

/* Step b for input j. */
static void linearise_law(const filter *f, const linear *l, const reading *r, int j,
                          const interval slope[], interval guard, linear_law *out)
{
    *out = (linear_law){.remainder = iv_nan_if_unbounded(guard)};
    EACH_SLOPE (k, LAW, j) {
        const int i = LAW_COLUMNS[k];
        const real by = middle(slope[k]);
        if (i < N_STATES && is_unread(f, i)) { /* The law is given exactly the point. */
            out->terms += magnitude(by * LO(r->point[i]));
            continue;
        }
        out->by[i] = by;
        out->remainder += farthest_from(by, slope[k]) * r->distance[i];
        out->error += magnitude(by) * r->error[i];
        out->terms += magnitude(by) * r->size[i];
        if (l && i < N_STATES) {
            const form *a = &l->by_state[i];
            const real times = f->settings.jitter / 2 * by;
            for (int t = 0; t < a->count; t++) {
                out->late[a->at[t]] += times * a->by[t];
            }
            EACH_INPUT (t) {
                out->late[N_STATES + t] += times * l->by_input[i][t];
            }
            out->late_base += times * l->base[i];
        }
    }
}

/* Step c for input j, whose box comes with the law's plain bounds. Those contain the answer of
 * `law_at` even at a jump, since that bounds the same expression at a point of `seen`, and narrower
 * arguments give narrower intervals. For a function of <math.h> that holds only up to its rounding,
 * and so is part of the assumption in `law_rounding`. */
static void make_row(const filter *f, const set *z, const columns *c, const linear_law *linearised,
                     interval at_point, int j, new_inputs *u)
{
    form *row = &u->of_ellipsoid[j], *late = &u->lateness[j].of;
    clear_form(row);
    clear_form(late);
    clear_form(&u->of_columns[j]);
    u->centre[j] = middle(u->box[j]);
    u->loose[j] = half_width(u->box[j]);
    if (!(linearised->remainder <= u->loose[j] && is_bounded(at_point))) {
        return;
    }

    EACH_STATE (i) {
        add_term(row, i, linearised->by[i] + linearised->late[i]);
        add_term(late, i, linearised->late[i]);
    }
    add_input_terms(row, linearised->late + N_STATES, ages_at_sample(f));
    add_input_terms(late, linearised->late + N_STATES, ages_at_sample(f));
    for (int k = 0; k < N_LATCHES; k++) {
        add_term(row, ROWS + k, linearised->by[N_STATES + k]);
    }
    u->of_columns[j] = *row;
    u->centre[j] = middle(at_point);

    real loose = linearised->remainder + linearised->error + magnitude(linearised->late_base) +
                 form_column_reach(c, late);
    const real row_crossing = keep_group(f, z, row, GROUP(SLOT(0, j)));
    const real late_crossing = keep_group(f, z, late, GROUP(SLOT(0, j)));
    loose += row_crossing + late_crossing;
    loose += law_rounding(linearised->terms + magnitude(u->centre[j]), at_point);
    /* The longest chain has n + 7 roundings in a reading's error, T in the law's and 6 here. That
     * is at most 2 T + 11, and 8 T + 32 are covered. */
    u->loose[j] = loose * (1 + 4 * SUM_ERROR);

    const real reach =
        form_radius(f, z, row) + form_radius(f, z, late) + form_column_reach(c, &u->of_columns[j]);
    u->box[j] = in_both(u->box[j], about(u->centre[j], UP(reach + u->loose[j]))); /* 3 roundings */
}

/* Over some range, clip(v) is within `error` of slope v + offset. */
typedef struct {
    real slope, offset, error;
} chord;

static chord chord_of_limits(real lo, real hi, interval range)
{
    const real a = LO(range), b = HI(range);
    if (lo <= a && b <= hi) {
        return (chord){.slope = 1};
    }
    if (b <= lo || a >= hi) {
        return (chord){.offset = b <= lo ? lo : hi};
    }
    /* Any slope would be sound. clip(v) - slope v is piecewise linear, so it is extreme at
     * corners. */
    const real slope = (clip(b, lo, hi) - clip(a, lo, hi)) / (b - a);
    const real corner[] = {b, clip(lo, a, b), clip(hi, a, b)};
    interval offsets = iv_point(clip(a, lo, hi) - slope * a);
    for (int k = 0; k < 3; k++) {
        offsets = iv_hull(offsets, iv_point(clip(corner[k], lo, hi) - slope * corner[k]));
    }
    /* Of the larger of |a| and |b|, a product has 1 rounding. A difference and the sum below are at
     * most twice as large, and so have 2 each. That is 5, and 8 are covered. */
    const real error = half_width(offsets) + 4 * ROUNDOFF * (magnitude(a) + magnitude(b));
    return (chord){slope, middle(offsets), error};
}

/* Step d for input j. */
static void limit_row(const filter *f, int j, new_inputs *u)
{
    const real lo = f->lower[j], hi = f->upper[j];
    const chord limits = chord_of_limits(lo, hi, u->box[j]);
    u->box[j] = as_applied(f, clip(LO(u->box[j]), lo, hi), clip(HI(u->box[j]), lo, hi));
    for (int k = 0; k < u->of_ellipsoid[j].count; k++) {
        u->of_ellipsoid[j].by[k] *= limits.slope;
    }
    for (int k = 0; k < u->of_columns[j].count; k++) {
        u->of_columns[j].by[k] *= limits.slope;
    }
    EACH_INPUT (t) {
        u->lateness[j].along[t] = t == j ? limits.slope : 0;
    }

    const real scaled = limits.slope * u->centre[j];
    real error = limits.error;
    /* The new centre has 2 roundings, and 4 are covered. */
    error += 2 * ROUNDOFF * (magnitude(scaled) + magnitude(limits.offset));
    /* The link changes the input, which is in the box, by that fraction. 8 roundings are spare. */
    error += (f->settings.rounding + 4 * ROUNDOFF) * largest_in(u->box[j]);
    u->centre[j] = scaled + limits.offset;
    u->loose[j] = UP(limits.slope * u->loose[j] + error) + LEAST; /* There are 5 roundings. */
}

/* Put the new inputs into the set, as age 0. */
static void send_rows(const filter *f, set *z, columns *c, const new_inputs *u, bool may_be_late)
{
    map_columns(c, SLOT(0, 0), N_INPUTS, u->of_columns);
    map_shape(f, z, SLOT(0, 0), N_INPUTS, u->of_ellipsoid, may_be_late ? N_INPUTS : 0, u->lateness);
    /* A timing term adds two matrices. The diagonal one takes the place of a scaling by a share. */
    finish_shape(f, z, 2 * N_INPUTS);
    EACH_INPUT (j) {
        z->centre[SLOT(0, j)] = u->centre[j];
        z->loose[SLOT(0, j)] = u->loose[j];
        z->box[SLOT(0, j)] = u->box[j];
    }
}

/* Check the new inputs at every reading, and wherever in `states` an unread state may be. */
static finding check_constraints(const filter *f, const set *z, const interval states[])
{
    interval x[N_STATES], value[N_CONSTRAINTS + 1];
    EACH_STATE (i) {
        x[i] = is_unread(f, i) ? states[i] : z->seen[i];
    }
    constraints(f, x, z->box + SLOT(0, 0), f->d, value);
    for (int k = 0; k < N_CONSTRAINTS; k++) {
        if (!(LO(value[k]) >= 0)) {
            return FOUND(CONSTRAINT, k);
        }
    }
    return FOUND(NOTHING, 0);
}

INTERNAL finding sample(const filter *f, set *z, columns *c)
{
    SCRATCH linear during_jitter;
    SCRATCH new_inputs u;
    const real half = f->settings.jitter / 2;
    const linear *l = half > 0 ? &during_jitter : NULL;
    interval at_point[N_INPUTS], guard[N_INPUTS], slope[N_LAW_SLOPES + 1];
    reading r;
    age_inputs(f, z, c);
    if (l && !linearise(f, z, c, ages_at_sample(f), 2 * half, &during_jitter)) {
        return FOUND(UNBOUNDED, 0);
    }
    EACH_STATE (i) {
        bound_reading(f, z, c, l, i, &r);
    }
    for (int k = 0; k < N_LATCHES; k++) {
        bound_latch(z, k, &r);
    }
    law(f, z->station, r.point, r.point + N_STATES, at_point);
    law_slopes(f, z->station, z->seen, z->box + ROWS, u.box, slope, guard);
    EACH_INPUT (j) {
        linear_law linearised;
        if (!is_bounded(u.box[j])) {
            return FOUND(UNDEFINED_LAW, j);
        }
        linearise_law(f, l, &r, j, slope, guard[j], &linearised);
        make_row(f, z, c, &linearised, at_point[j], j, &u);
        limit_row(f, j, &u);
        if (!(is_bounded(u.box[j]) && u.loose[j] < INFINITY)) {
            return FOUND(UNBOUNDED, 0);
        }
    }
    send_rows(f, z, c, &u, l != NULL);
    return check_constraints(f, z, l ? l->swept : z->box);
}

INTERNAL bool latch_at(const filter *f, const real x[], set *z)
{
    interval point[N_STATES], value[N_LATCHES + 1], slope[N_LATCH_SLOPES + 1], guard[N_LATCHES + 1];
    bool is_defined = true;
    EACH_STATE (i) {
        point[i] = iv_point(x[i]);
    }
    z->station = first_station(f, x);
    latch_slopes(f, z->station, point, value, slope, guard);
    for (int k = 0; k < N_LATCHES; k++) {
        z->centre[ROWS + k] = middle(value[k]);
        z->box[ROWS + k] = iv_point(z->centre[ROWS + k]);
        is_defined = is_defined && is_bounded(value[k]);
    }
    return is_defined;
}

INTERNAL bool law_at(const filter *f, const real x[], const set *z, real u[])
{
    interval point[N_STATES], value[N_INPUTS];
    bool is_defined = true;
    EACH_STATE (i) {
        point[i] = iv_point(x[i]);
    }
    law(f, z->station, point, z->box + ROWS, value);
    EACH_INPUT (j) {
        u[j] = clip(middle(value[j]), f->lower[j], f->upper[j]);
        is_defined = is_defined && is_bounded(value[j]);
    }
    return is_defined;
}
