#include "hold/rows.h"

/* EACH_INPUT loops over the inputs j on which a slope may depend. */
#if SPARSE
#define EACH_INPUT(j, slope) EACH_COLUMN (j, START_IN_SLOPES[slope])
#else
/* NOLINTNEXTLINE(bugprone-macro-parentheses): j is a name that the macro declares. */
#define EACH_INPUT(j, slope) for (int j = 0; j < N_INPUTS; j++)
#endif

/* ---- Step 1: where the hold begins ---- */

INTERNAL void measured(const filter *f, const real x[], interval start[])
{
    for (int i = 0; i < N_STATES; i++) {
        start[i] = floored(f, i, widened(f, x[i], f->settings.noise[i]));
    }
}

/* Tell whether the inputs that jitter lets in, `any`, reach well beyond those `on_time`. */
INLINE bool is_much_wider(const filter *f, const interval any[], const interval on_time[])
{
    bool is_wider = false;
    for (int j = 0; j < N_INPUTS; j++) {
        const real extra = (HI(any[j]) - LO(any[j])) - (HI(on_time[j]) - LO(on_time[j]));
        is_wider = is_wider || extra > STEADY_SHARE * (HI(WORKING(f, j)) - LO(WORKING(f, j)));
    }
    return is_wider;
}

/* Narrow `rate`, which holds over `box` for `any` input that jitter lets in, to a bound on its mean
 * over the `span` of the input of this age. For most of that span the input on time is acting.
 *
 * The span may begin late by the jitter and, before the newest input's, end early by as much. A
 * board's clock may drift by the jitter in each period, which makes 2 age - 1 jitters in all. Their
 * share is raised past the next 64th, so that it covers its 4 roundings and the rest is exact. */
INLINE void narrow_to_mean(const filter *f, int age, real span, const interval any[],
                           const interval box[], interval rate[])
{
    const real unsure = (real)(2 * age - 1) * f->settings.jitter;
    if (!(0 < unsure && unsure < span * MOST_UNSURE) || IS_COMPACT) {
        return;
    }
    interval inputs[N_INPUTS], on_time[N_STATES];
    memcpy(inputs, SENT(f, age), sizeof inputs);
    include_sent(f, age + 1, age + f->settings.drops, inputs);
    if (!is_much_wider(f, any, inputs)) {
        return;
    }
    const real share = MATH(ceil)(64 * unsure / span + (real)0.5) / 64;
    motion(f, box, inputs, f->d, on_time);
    for (int i = 0; i < N_STATES; i++) {
        const interval most = iv_scale(1 - share, with_rest(f, i, box[i], on_time[i]));
        const interval mean = iv_add(iv_scale(share, rate[i]), most);
        /* A proof rests on the result lying within the old bounds. */
        rate[i] = iv(larger(LO(mean), LO(rate[i])), smaller(HI(mean), HI(rate[i])));
    }
}

STAGE bool arrive(const filter *f, const real x[], interval start[])
{
    const safehold_settings *s = &f->settings;
    measured(f, x, start);
    for (int age = f->delay_periods; age >= 1; age--) {
        /* On time, the input sent `age` periods ago acts here. Jitter and drops let others in. */
        const real span = clip(s->delay - (real)(age - 1) * s->period, 0, s->period);
        interval inputs[N_INPUTS], box[N_STATES], rate[N_STATES];
        for (int j = 0; j < N_INPUTS; j++) {
            inputs[j] = iv(INFINITY, -INFINITY);
        }
        const int newest = age > f->jitter_periods ? age - f->jitter_periods : 1;
        include_sent(f, newest, age + f->jitter_periods + s->drops, inputs);
        if (!enclose(f, start, inputs, span, ALL_LIMITED, 1, box, rate)) {
            return false;
        }
        narrow_to_mean(f, age, span, inputs, box, rate);
        move(f, start, rate, span);
    }
    return true;
}

STAGE bool least_heights(const filter *f, outset *o)
{
    interval level[N_LEVELS], barrier[N_BARRIERS];
    heights(f, o->start, level, barrier);
    for (int b = 0; b < N_BARRIERS; b++) {
        o->barrier[b] = LO(barrier[b]);
    }
    for (int l = 0; l < N_LEVELS; l++) {
        o->level[l] = LO(level[l]);
    }
    return all_finite((const real *)level, 2 * N_LEVELS);
}

/* ---- Steps 2 and 3: the slopes over the enclosure ---- */

INLINE void include_earlier(const filter *f, interval inputs[])
{
    if (f->jitter_periods) {
        include_sent(f, 1, f->jitter_periods + f->settings.drops, inputs);
    }
}

INLINE void with_earlier_inputs(const filter *f, const input_box *own, interval inputs[])
{
    for (int j = 0; j < N_INPUTS; j++) {
        inputs[j] = as_applied(f, own->lower[j], own->upper[j]);
    }
    include_earlier(f, inputs);
}

/* Tell whether slope i applies anywhere in the enclosure. */
HELPER bool applies(const slope_bounds *s, int i)
{
    return SLOPE[i].gate < 0 || !(LO(s->gate[SLOPE[i].gate]) > 0);
}

/* Return the least that slope i can be under `inputs`, or no finite number if it has no bound.
 *
 * The pivot lies within `inputs`, so no term of `loss` is positive, and none cancels another. Each
 * is rounded twice, their sum N_INPUTS times, and the result twice more. That is N_INPUTS + 4
 * roundings, and the margin covers twice as many. */
INLINE real least_slope(const slope_bounds *s, int i, const interval inputs[])
{
    real loss = 0;
    EACH_INPUT (j, i) {
        const real lo = LO(s->gain[i][j]), hi = HI(s->gain[i][j]);
        const real above = lo * (HI(inputs[j]) - s->pivot[j]);
        const real below = hi * (LO(inputs[j]) - s->pivot[j]);
        loss += if_finite(smaller(above, below), lo + hi);
    }
    const real drift = LO(s->drift[i]);
    return drift + loss - (N_INPUTS + 4) * ROUNDOFF * (magnitude(drift) - loss);
}

STAGE bool slopes(const filter *f, const interval box[], const interval inputs[],
                  const input_box *own, slope_bounds *s)
{
    interval shift[N_INPUTS], partial[AT_LEAST_ONE(N_PARTIALS)];
    real zero = 0; /* This becomes NaN if anything is unbounded. */
    for (int j = 0; j < N_INPUTS; j++) {
        s->pivot[j] = clip(f->anchor[j], own->lower[j], own->upper[j]);
        /* If the box is one point, its rounding goes in here, to cancel against the drift. */
        const bool is_point = !(own->lower[j] < own->upper[j]);
        const interval pivot = is_point ? widened(f, s->pivot[j], 0) : iv_point(s->pivot[j]);
        shift[j] = iv_sub(pivot, iv_near(f->anchor[j]));
    }
    model_slopes(f, box, shift, s->drift, s->gain, s->gate, N_PARTIALS ? partial : NULL);
    for (int i = 0; i < N_PARTIALS; i++) {
        zero += iv_nan_if_unbounded(partial[i]);
    }
    for (int l = 0; l < N_LEVELS; l++) {
        s->least_rate[l] = INFINITY;
    }
    for (int i = 0; i < N_SLOPES; i++) {
        if (applies(s, i)) {
            const real least = least_slope(s, i, inputs);
            zero = if_finite(if_finite(zero, least), HI(s->drift[i]));
            s->least_rate[SLOPE[i].level] = smaller(s->least_rate[SLOPE[i].level], least);
        }
    }
    return zero == 0;
}

/* There are 4 roundings, of the jitter, the product and the two sums, and the margin covers 8. */
INLINE void find_level0(const filter *f, const real least_rate[], outset *o)
{
    for (int l = 0; l < N_LEVELS; l++) {
        const real loss = f->settings.jitter * smaller(least_rate[l], 0);
        o->level0[l] = o->level[l] + loss - 4 * ROUNDOFF * (magnitude(o->level[l]) - loss);
    }
}

/* ---- Step 4: the rows ---- */

INTERNAL void allowed_falls(const filter *f, const real level[], real longest, real safe_fall[],
                            real allowed_fall[])
{
    decays(f, level, allowed_fall);
    for (int l = 0; l < N_LEVELS; l++) {
        const real safe = level[l] / longest;
        safe_fall[l] = safe;
        allowed_fall[l] = clip(allowed_fall[l], smaller(safe, 0), larger(safe, 0));
    }
}

INLINE void plain_rates_in(const filter *f, const interval box[], real drift[], problem *q)
{
    real x[N_STATES];
    for (int i = 0; i < N_STATES; i++) {
        x[i] = (LO(box[i]) + HI(box[i])) / 2;
    }
    plain(f, x, drift, q->gain + N_HARD);
    q->count = N_HARD + N_PLAIN;
#if SPARSE
    for (int i = 0; i < N_PLAIN; i++) {
        q->start[N_HARD + i] = START_IN_PLAIN[i];
    }
#endif
}

HELPER void plain_rates(const filter *f, outset *o, problem *q)
{
    plain_rates_in(f, o->start, o->plain_drift, q);
    o->has_plain_gains = true;
}

STAGE void plain_rows(const filter *f, outset *o, problem *q)
{
    real safe_fall[N_LEVELS], allowed_fall[N_LEVELS];
    allowed_falls(f, o->level, o->longest, safe_fall, allowed_fall);
    plain_rates(f, o, q);
    for (int i = N_HARD; i < N_HARD + N_PLAIN; i++) {
        q->bound[i] = -o->plain_drift[i - N_HARD] - allowed_fall[PLAIN_LEVEL[i - N_HARD]];
        q->safety_bound[i] = q->bound[i];
    }
    if (!rows_are_finite(q)) {
        q->count = N_HARD;
    }
}

/* Lower each level's `first` to its plain rate under the pivot, or to -INFINITY if that is NaN. */
INLINE void first_rates(const outset *o, const real pivot[], const problem *q, real first[])
{
    for (int i = N_HARD; i < N_HARD + N_PLAIN; i++) {
        real sum = 0, *least = &first[PLAIN_LEVEL[i - N_HARD]];
        EACH_GAIN (j, q, i) {
            if (j < N_INPUTS) {
                sum += q->gain[i][j] * pivot[j];
            }
        }
        sum += o->plain_drift[i - N_HARD];
        *least = sum == sum ? smaller(*least, sum) : -INFINITY;
    }
}

/* Far from the boundary, alpha need hold only at first and on average. So give back what the worst
 * drift costs against the middle one, or against the `first` rate. The result stays within the safe
 * fall, so this choice does not bear on safety. */
INLINE real eased_fall(real allowed_fall, real safe_fall, interval drift, real first)
{
    const real margin = smaller((HI(drift) - LO(drift)) / 2, first - LO(drift));
    return larger(allowed_fall, smaller(allowed_fall + margin, safe_fall / HOLDS_TO_SPARE));
}

/* Find how far each input may in effect be from one that meets the rows exactly. The link rounds
 * it. The solver may miss a row by TOLERANCE of its terms, in which an input's size counts 4 times:
 * in gain . u, in the size to which it is solved, and twice in the chord's offset. The other 4 of
 * the 8 cover the arithmetic here. `slopes` has already allowed for a box that is one point. */
INLINE void input_errors(const filter *f, const input_box *own, real error[])
{
    real size = 0;
    for (int j = 0; j < N_INPUTS; j++) {
        size = larger(size, larger(-own->lower[j], own->upper[j]));
    }
    for (int j = 0; j < N_INPUTS; j++) {
        const real solved =
            N_INPUTS > 1 ? own_size(f, j, size) + own_size(f, j, f->small) : size + f->small;
        const real side = larger(-own->lower[j], own->upper[j]);
        const bool is_point = !(own->lower[j] < own->upper[j]);
        error[j] = is_point ? 0 : f->settings.rounding * side + 8 * TOLERANCE * solved;
    }
}

/* Start a row of slope i. */
INLINE void start_row(problem *q, int i)
{
#if SPARSE
    q->start[q->count] = START_IN_SLOPES[i];
    memset(q->gain[q->count], 0, sizeof *q->gain);
#else
    (void)q;
    (void)i;
#endif
}

/* Finish the row whose gains are in place, so that it says gain . u >= need - fall. Its safety row
 * keeps the level above zero, or stops one that is below zero from falling. Each fall gives up
 * 4 * TOLERANCE of itself, as the drift does in `add_slope`. */
HELPER void finish_row(problem *q, real need, real safe_fall, real allowed_fall)
{
    for (int j = N_INPUTS; j < N_UNKNOWNS; j++) {
        q->gain[q->count][j] = 0;
    }
    q->safety_bound[q->count] = need - (1 - 4 * TOLERANCE) * larger(safe_fall, 0);
    q->bound[q->count] =
        larger(need - (1 - 4 * TOLERANCE) * allowed_fall, q->safety_bound[q->count]);
    q->count++;
}

/* Return the gradient of the chord, from `down` to `up`, of the worst of [lo, hi] * (u - pivot). */
INLINE real chord(real lo, real hi, real down, real up)
{
    if (down < 0 && 0 < up) {
        return (lo * up - hi * down) / (up - down);
    }
    return 0 < up ? lo : down < 0 ? hi : 0;
}

/* Add the rows that say drift + gain . (u - pivot) >= -fall for slope i.
 *
 * The worst gain is the low end above the pivot, and the high end below it. So the worst product is
 * concave in u, and its chord over the box lies under it. With one input there is a row for each
 * end instead, which loses nothing.
 *
 * The drift gives up 4 * TOLERANCE of itself. One is what the solver may miss. The other three
 * cover 100 roundings in single precision, and the drift passes through N_INPUTS + 4. */
INLINE void add_slope(const slope_bounds *s, int i, const input_box *own, const real error[],
                      real safe_fall, real allowed_fall, problem *q)
{
    const interval *gain = s->gain[i];
    const real drift = LO(s->drift[i]);
    real need = 4 * TOLERANCE * magnitude(drift) - drift - NEGLIGIBLE, offset = 0;
    start_row(q, i);
    EACH_INPUT (j, i) {
        need += error[j] * larger(-LO(gain[j]), HI(gain[j]));
    }
    EACH_INPUT (j, i) {
        const real lo = LO(gain[j]), hi = HI(gain[j]);
        const real down = own->lower[j] - s->pivot[j], up = own->upper[j] - s->pivot[j];
        if (N_INPUTS == 1 && down < 0 && 0 < up) {
            q->gain[q->count][0] = lo;
            finish_row(q, need + lo * s->pivot[0], safe_fall, allowed_fall);
            start_row(q, i);
        }
        const real g = N_INPUTS > 1 ? chord(lo, hi, down, up) : down < 0 ? hi : 0 < up ? lo : 0;
        offset += N_INPUTS > 1 ? g * s->pivot[j] + (g - lo) * up : g * s->pivot[0];
        q->gain[q->count][j] = g;
    }
    finish_row(q, need + offset, safe_fall, allowed_fall);
}

STAGE void rows(const filter *f, const slope_bounds *s, const outset *o, const input_box *own,
                bool is_fixed, problem *q)
{
    real safe_fall[N_LEVELS], allowed_fall[N_LEVELS], first[N_LEVELS], error[N_INPUTS];
    for (int l = 0; l < N_LEVELS; l++) {
        first[l] = INFINITY;
    }
    if (!is_fixed) {
        first_rates(o, s->pivot, q, first);
    }
    allowed_falls(f, o->level0, o->longest, safe_fall, allowed_fall);
    input_errors(f, own, error);
    q->count = N_HARD;
    for (int i = 0; i < N_SLOPES; i++) {
        if (applies(s, i)) {
            const real safe = safe_fall[SLOPE[i].level];
            real fall = allowed_fall[SLOPE[i].level];
            if (safe > 0 && !is_fixed) {
                fall = eased_fall(fall, safe, s->drift[i], first[SLOPE[i].level]);
            }
            add_slope(s, i, own, error, safe, fall, q);
        }
    }
}

STAGE bool box_rows(const filter *f, outset *o, const input_box *own, bool is_fixed, problem *q)
{
    interval inputs[N_INPUTS], box[N_STATES];
    MATRIX_STORAGE union { /* These are needed in turn, and share memory to spare a chip's stack. */
        interval rate[N_STATES];
        slope_bounds slopes;
    } in_turn;
    with_earlier_inputs(f, own, inputs);
    if (!enclose(f, o->start, inputs, o->longest, is_fixed, 0, box, in_turn.rate)) {
        return false;
    }
    if (!slopes(f, box, inputs, own, &in_turn.slopes)) {
        return false;
    }
    find_level0(f, in_turn.slopes.least_rate, o);
    if (!is_fixed && !o->has_plain_gains) {
        plain_rates(f, o, q);
    }
    rows(f, &in_turn.slopes, o, own, is_fixed, q);
    o->has_plain_gains = false;
    return all_finite(q->bound, q->count) && all_finite(q->safety_bound, q->count);
}
