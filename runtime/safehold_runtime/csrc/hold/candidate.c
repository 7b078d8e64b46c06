#include "hold/candidate.h"

/* The chain rule loses what cancels between the states' rates, as it does behind a lag. The slopes
 * about the candidate u keep that, so raise each level's `least` rate to their bound. */
HELPER void raise_to_slopes(const filter *f, const interval box[], const interval inputs[],
                            const real u[], real least[])
{
    MATRIX_STORAGE slope_bounds s;
    input_box point;
    copy(point.lower, u);
    copy(point.upper, u);
    if (!slopes(f, box, inputs, &point, &s)) {
        return;
    }
    for (int l = 0; l < N_LEVELS; l++) {
        if (s.least_rate[l] < INFINITY) {
            least[l] = larger(least[l], s.least_rate[l]);
        }
    }
}

/* Find the least rate of each level over `box`, in which the dynamics under `inputs` lie within
 * `rate`. Return false if a level is undefined somewhere in it. */
HELPER bool least_level_rates(const filter *f, const interval box[], const interval rate[],
                              const interval inputs[], const real u[], real least[])
{
    interval actual[N_STATES], level_rate[N_LEVELS], partial[AT_LEAST_ONE(N_PARTIALS)];
    real zero = 0; /* This becomes NaN if anything is unbounded. */
    for (int i = 0; i < N_STATES; i++) {
        actual[i] = with_rest(f, i, box[i], rate[i]);
    }
    level_rates(f, box, actual, level_rate, N_PARTIALS ? partial : NULL);
    for (int i = 0; i < N_PARTIALS; i++) {
        zero += iv_nan_if_unbounded(partial[i]);
    }
    for (int l = 0; l < N_LEVELS; l++) {
        zero += iv_nan_if_unbounded(level_rate[l]);
        least[l] = LO(level_rate[l]);
    }
    raise_to_slopes(f, box, inputs, u, least);
    return zero == 0;
}

/* Carry c->end through the jitter. Any of the inputs may lower level0 meanwhile. The candidate,
 * `own`, may take over at any moment, so its worst rate there counts as a mean. */
INLINE bool pass_jitter(const filter *f, outset *o, const interval own[], const real u[],
                        candidate_bounds *c)
{
    const real jitter = f->settings.jitter;
    interval inputs[N_INPUTS], box[N_STATES], rate[N_STATES];
    real least[N_LEVELS];
    memcpy(inputs, own, sizeof inputs);
    include_earlier(f, inputs);
    if (!enclose(f, c->end, inputs, jitter, false, 1, box, rate) ||
        !least_level_rates(f, box, rate, inputs, u, least)) {
        return false;
    }
    find_level0(f, least, o);
    move(f, c->end, rate, jitter);
    motion(f, box, own, f->d, rate);
    return least_level_rates(f, box, rate, own, u, c->mean_rate);
}

/* Carry c->end through the pieces. A level's bound is a straight line in each, so its mean rate is
 * least at the end of one of them. */
INLINE bool pass_pieces(const filter *f, real span, const interval own[], const real u[],
                        candidate_bounds *c)
{
    interval box[N_STATES], rate[N_STATES], sum[N_LEVELS];
    real least[N_LEVELS];
    for (int l = 0; l < N_LEVELS; l++) {
        sum[l] = iv_point(0);
    }
    for (int k = 1; k <= PIECES; k++) {
        if (!enclose(f, c->end, own, span, false, 0, box, rate) ||
            !least_level_rates(f, box, rate, own, u, least)) {
            return false;
        }
        for (int l = 0; l < N_LEVELS; l++) {
            sum[l] = iv_add(sum[l], iv_point(least[l]));
            c->mean_rate[l] = minimum(c->mean_rate[l], LO(iv_scale(1 / (real)k, sum[l])));
        }
        move(f, c->end, rate, span);
    }
    return all_finite(c->mean_rate, N_LEVELS);
}

HELPER bool test_candidate(const filter *f, outset *o, const real u[], candidate_bounds *c)
{
    interval own[N_INPUTS];
    for (int j = 0; j < N_INPUTS; j++) {
        own[j] = as_applied(f, u[j], u[j]);
    }
    for (int l = 0; l < N_LEVELS; l++) {
        o->level0[l] = o->level[l];
        c->mean_rate[l] = INFINITY;
    }
    memcpy(c->end, o->start, sizeof c->end);
    if (f->jitter_periods && !pass_jitter(f, o, own, u, c)) {
        return false;
    }
    /* The longest hold has been rounded 4 times, and is twice more here. The margin covers 8. */
    const real rest = o->longest * (1 + 4 * ROUNDOFF) - f->settings.jitter;
    return pass_pieces(f, rest / PIECES, own, u, c);
}
