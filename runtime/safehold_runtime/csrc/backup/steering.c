#include "backup/steering.h"

#include "backup/home.h"

INTERNAL void start_steering(const filter *f, steering *s, const set *start, columns *c)
{
    SCRATCH interval slope[N_BARRIER_SLOPES + 1];
    SCRATCH real margin[N_BARRIERS];
    int count = BY_NOISE;
    bound_barriers(f, start->box, margin, slope);
    for (int b = 0; b < N_BARRIERS; b++) {
        s->nearest[b] = (nearest_approach){.margin = margin[b], .spare = INFINITY};
    }
    EACH_STATE (i) {
        count += f->settings.noise[i] > 0;
    }
    clear_columns(f, c, count, false);
    EACH_STATE (i) {
        if (f->settings.noise[i] > 0) {
            count--;
            COLUMN(c, i, count) = f->settings.noise[i];
        }
    }
    EACH_INPUT (j) {
        COLUMN(c, SLOT(0, j), j) = 1;
        COLUMN(c, SLOT(0, j), AT_ONCE) = s->at_once[j] - s->tried[j];
    }
    s->q->count = N_HARD;
    s->needs_damping = FINDS_LAWS;
}

TRIVIAL int barrier_of_row(const steering *s, int row)
{
    return s->key[row] / 2 / N_INPUTS;
}

/* Find the place for a row: that of its key, or a new one, or else that of the least urgent. */
static int place_for(const steering *s, int key)
{
    int row = N_HARD, mildest = N_HARD;
    for (; row < s->q->count && s->key[row] != key; row++) {
        if (s->urgency[row] < s->urgency[mildest]) {
            mildest = row;
        }
    }
    return row == N_ROWS ? mildest : row;
}

/* Give the fraction of a margin that one period may use up. The filter's own is the most for a
 * found law, and three times the decay of a given one, unless the `noise` in the margin would then
 * shake the input. Alpha may raise it. */
INTERNAL real usable_fraction(const filter *f, real authority, real noise)
{
    const real most = FINDS_LAWS ? (real)0.3 : (real)0.2;
    const real quiet = larger(authority / (16 * noise), (real)0.02);
    const real own = FINDS_LAWS ? most : 3 * (1 - DESIGN->home.decay);
    return smaller(larger(smaller(own, quiet), f->settings.alpha * f->settings.period), most);
}

INTERNAL real authority_of(const steering *s, const real by[])
{
    real sum = 0;
    EACH_INPUT (j) {
        sum += magnitude(by[j]) * s->range[j];
    }
    return sum;
}

INTERNAL void add_row(const filter *f, steering *s, int barrier, const real by[], real gain)
{
    real at_tried = 0, at_law = 0, worst = 0; /* These are by . u, for three inputs u. */
    real size = 0, most = -1;
    int key = 0;
    EACH_INPUT (j) {
        const real effect = magnitude(by[j]) * s->range[j];
        at_tried += by[j] * s->tried[j];
        at_law += by[j] * s->at_once[j];
        size += square(effect);
        if (by[j] != 0) {
            worst += by[j] * (by[j] > 0 ? f->lower[j] : f->upper[j]);
        }
        if (effect > most) {
            most = effect;
            key = 2 * (barrier * N_INPUTS + j) + (by[j] > 0);
        }
    }
    const real bound = smaller(at_tried + gain, at_law + authority_of(s, by) / 4);
    if (!(bound > worst && size > 0 && size < INFINITY)) {
        return;
    }

    problem *q = s->q;
    const real urgency = (bound - at_tried) / MATH(sqrt)(size);
    const int row = place_for(s, key);
    if (row < q->count && s->urgency[row] >= urgency) {
        return;
    }
    if (row == q->count) {
        q->count++;
    }
    for (int j = 0; j < N_UNKNOWNS; j++) {
        q->gain[row][j] = j < N_INPUTS ? by[j] : 0;
    }
    q->bound[row] = bound;
    q->safety_bound[row] = smaller(bound, at_law);
    s->key[row] = key;
    s->urgency[row] = urgency;
}

INTERNAL form sensitivities(const columns *c, int barrier, const interval slope[], real by[])
{
    form gradient;
    clear_form(&gradient);
    EACH_SLOPE (k, BARRIER, barrier) {
        add_term(&gradient, BARRIER_COLUMNS[k], middle(slope[k]));
    }
    combine(by, c->at, c->stride, &gradient, gradient.count);
    return gradient;
}

/* Tell whether the input's lasting effect on a margin has turned against its first. A cart that
 * balances a pole is so: to keep off a wall it must first move towards it. To hold such a margin at
 * zero would make it sway, so it keeps all that the law wins back. */
static bool has_turned(const steering *s, const real by[], nearest_approach *nearest)
{
    const bool is_first = nearest->along_first == 0;
    EACH_INPUT (j) {
        nearest->first[j] = is_first ? by[j] * square(s->range[j]) : nearest->first[j];
        nearest->along_first += by[j] * nearest->first[j];
    }
    return nearest->along_first < 0;
}

/* The row asks that the margin, less its reserve, fall short by no more than the usable fraction of
 * what it would be had the law taken over at once. That is a discrete CBF condition on the whole
 * plan. To ask also for the margin that the law wins back after its nearest approach would stall
 * the system short of the barrier, so the share `waived` of that is left out. */
INTERNAL real steer(const filter *f, steering *s, const set *z, const columns *c, int barrier,
                    const interval slope[], real margin)
{
    real by[MOST_COLUMNS], noise = 0;
    const form gradient = sensitivities(c, barrier, slope, by);
    for (int k = BY_NOISE; k < c->count; k++) {
        noise += magnitude(by[k]);
    }
    const real authority = authority_of(s, by), width = most_at(&gradient, z->radius);
    const real reserve = authority / 64 + ((real)1.5 * noise + width / 8);
    const real fraction = usable_fraction(f, authority, noise);
    nearest_approach *nearest = &s->nearest[barrier];
    nearest->margin = smaller(nearest->margin, margin + by[AT_ONCE]);
    if (margin - reserve < nearest->spare && authority > 0) {
        nearest->spare = margin - reserve;
        nearest->doubt = width + reserve;
    }
    const real waived = has_turned(s, by, nearest) ? 0 : s->waived;
    const real won_back = waived * larger(margin + by[AT_ONCE] - nearest->margin, 0);
    const real eased = (1 - fraction) * (by[AT_ONCE] - won_back) - fraction * (margin - reserve);
    s->needs_damping = s->needs_damping || won_back > 2 * (width + reserve);
    add_row(f, s, barrier, by, larger(eased, reserve / 4 - margin));
    return reserve;
}
