#include "backup/home.h"

#include "hold/picard.h"
#include "interval/angles.h"

/* Where a state occurs twice in a barrier, the mean-value theorem may beat its plain bounds. */
INTERNAL void bound_barriers(const filter *f, const interval box[], real margin[], interval slope[])
{
    SCRATCH interval value[N_BARRIERS], at_point[N_BARRIERS], guard[N_BARRIERS];
    interval point[N_STATES];
    real distance[N_STATES];
    EACH_STATE (i) {
        point[i] = iv_point(middle(box[i]));
        distance[i] = half_width(box[i]);
    }
    barrier_slopes(f, box, value, slope, guard);
    if (HAS_REPEATED_STATES) {
        barriers(f, point, at_point);
    }
    for (int b = 0; b < N_BARRIERS; b++) {
        margin[b] = LO(value[b]) + iv_nan_if_unbounded(value[b]);
        if (!HAS_REPEATED_STATES) {
            continue;
        }
        real fall = iv_nan_if_unbounded(guard[b]);
        EACH_SLOPE (k, BARRIER, b) {
            fall += largest_in(slope[k]) * distance[BARRIER_COLUMNS[k]];
        }
        fall *= 1 + SUM_ERROR; /* There are n + 1 roundings. */
        const real by_slopes = LO(about(LO(at_point[b]), fall));
        if (by_slopes > margin[b]) {
            margin[b] = by_slopes;
        }
    }
}

INTERNAL void place_home(const filter *f, const home *h, const set *z, const columns *c,
                         const real centre[], real scale, const real loose[], set *out)
{
    memcpy(out, z, offsetof(set, shape));
    EACH_STATE (i) {
        out->is_boxed[i] = h->is_free[i] || z->is_boxed[i];
        out->stays_boxed[i] = out->is_boxed[i];
        out->rate[i] = iv_point(0);
    }
    EACH_ROW (i) {
        if (is_boxed_row(out, i)) {
            out->radius[i] = 0;
            make_boxed(out, NULL, i);
            continue;
        }
        out->centre[i] = centre[i];
        out->loose[i] = i < N_STATES ? 0 : loose[INPUT_OF(i)];
        /* There are 2 roundings here. The 2 in `fill_shape` count as 1 under the root. */
        out->radius[i] = UP(UP(scale * MATH(sqrt)(AT(h->shape, i, i))));
        /* The box cuts off only what no motion can have: a state below its floor, or an input that
         * the law never gives. All in flight are the law's by now. So `contains` need not compare
         * boxes. */
        const interval whole = about(centre[i], row_reach(out, c, i));
        out->box[i] =
            i < N_STATES ? floored(f, i, whole) : in_both(whole, law_range(f, INPUT_OF(i)));
    }
}

INTERNAL void fill_shape(const filter *f, const home *h, real scale, set *out)
{
    copy_matrix(f, out->shape, h->shape);
    multiply_by(out->shape, scale * scale, entries(f));
    EACH_STATE (i) {
        if (out->is_boxed[i]) {
            clear_row_and_column(f, out->shape, i);
        }
    }
}

/* A wider box may have faster rates, so this goes on until the bounds stop growing. */
INTERNAL int let_drift(const filter *f, set *home_set, interval allowed[])
{
    interval start[N_STATES], inputs[N_INPUTS], rate[N_STATES], over_lap[N_STATES];
    int growing = has_boxed_state(home_set) ? 0 : -1;
    EACH_STATE (i) {
        start[i] = home_set->box[i];
        allowed[i] = iv_point(0);
    }
    EACH_INPUT (j) {
        inputs[j] = home_set->box[SLOT(0, j)];
        for (int age = 1; age <= f->backup.oldest; age++) {
            inputs[j] = iv_hull(inputs[j], home_set->box[SLOT(age, j)]);
        }
    }
    for (int tries = 0; growing >= 0 && tries < N_STATES + 2; tries++) {
        memcpy(over_lap, home_set->box, sizeof over_lap);
        if (LAP > 1) {
            over_lap[TURNING] = iv(0, TURN);
        }
        motion(f, over_lap, inputs, f->d, rate);
        growing = -1;
        EACH_STATE (i) {
            if (!home_set->is_boxed[i]) {
                continue;
            }
            if (!is_bounded(rate[i])) {
                return i;
            }
            const real down = LO(rate[i]) < LEAST ? 2 * smaller(LO(rate[i]), 0) - LEAST : 0;
            const real up = HI(rate[i]) > -LEAST ? 2 * larger(HI(rate[i]), 0) + LEAST : 0;
            if (is_within(iv(down, up), allowed[i])) {
                continue;
            }
            growing = i;
            allowed[i] = iv_hull(allowed[i], iv(down * (real)1.5, up * (real)1.5));
            home_set->box[i] = floored(f, i, iv_add(start[i], iv_scale(FOREVER, allowed[i])));
            make_boxed(home_set, NULL, i);
        }
    }
    return growing;
}

/* The inputs are loose by noise and by what is not linear, of which a larger home has more. */
INTERNAL bool loosen(const filter *f, const set *z, real loose[])
{
    bool has_grown = false;
    for (int i = N_STATES; i < f->backup.rows; i++) {
        if (z->loose[i] > loose[INPUT_OF(i)]) {
            loose[INPUT_OF(i)] = z->loose[i] * (real)1.06;
            has_grown = true;
        }
    }
    return has_grown;
}

INTERNAL void project_rest(const filter *f, const home *h, const set *z, real before[],
                           const real now[], ptrdiff_t step, real to_go[])
{
    real moved[ROWS];
    for (int i = 0; i < f->backup.stride; i++) {
        const bool counts = i < f->backup.rows && !is_boxed_row(z, i);
        moved[i] = counts ? now[i * step] - before[i * step] : 0;
    }
    EACH_ROW (i) {
        to_go[i] =
            is_boxed_row(z, i) ? 0 : sum_of_products(&AT(h->onward, i, 0), moved, f->backup.stride);
        before[i * step] = now[i * step] + to_go[i];
    }
}

TRIVIAL real period_decay(const filter *f, const home *h)
{
    (void)f;
    return LAP == 1 ? h->decay : MATH(pow)(h->decay, 1 / (real)LAP);
}

TRIVIAL real checking_growth(const filter *f, const home *h)
{
    return MATH(pow)(period_decay(f, h), LAP == 1 ? (real)-0.8 : -1);
}

/* Find the state that is furthest outside the home, for the user's message. */
static int furthest_out(const set *home_set, const set *next)
{
    int worst = 0;
    real most = 0;
    EACH_STATE (i) {
        const real grown = (next->radius[i] + magnitude(next->centre[i] - home_set->centre[i])) /
                           home_set->radius[i];
        if (!home_set->is_boxed[i] && grown > most) {
            worst = i;
            most = grown;
        }
    }
    return worst;
}

/* Stretch `within` over period k of the lap, which swept a box and ended in z. */
static void include_period(const filter *f, const set *z, const interval swept[], int k,
                           at_home *within)
{
    SCRATCH interval slope[N_BARRIER_SLOPES + 1];
    SCRATCH real margin[N_BARRIERS];
    bound_barriers(f, swept, margin, slope);
    for (int b = 0; b < N_BARRIERS; b++) {
        const real known = margin[b] >= -INFINITY ? margin[b] : -INFINITY;
        within->margin[b] = k ? smaller(within->margin[b], known) : known;
    }
    EACH_STATE (i) {
        within->swept[i] = k ? iv_hull(within->swept[i], swept[i]) : swept[i];
        within->seen[i] = k ? iv_hull(within->seen[i], z->seen[i]) : z->seen[i];
    }
}

/* Make the two checks that home.h describes. `next` takes the home's set after a lap. */
static finding check_invariance(const filter *f, const home *h, const set *home_set,
                                const columns *c, real scale, const interval allowed[], set *next,
                                at_home *within)
{
    SCRATCH columns moved;
    columns *next_columns = columns_in_set(c) ? &moved : NULL;
    interval swept[N_STATES], rates[N_STATES];
    const real growth = checking_growth(f, h);
    copy_set(f, next, home_set);
    if (next_columns) {
        copy_columns(f, next_columns, c);
    }
    for (int k = 0; k < LAP; k++) {
        const finding found = pass_period(f, next, next_columns, growth, swept, rates);
        if (found.cause) {
            return found;
        }
        EACH_STATE (i) {
            if (home_set->is_boxed[i] && !is_within(rates[i], allowed[i])) {
                return FOUND(DRIFTS, i);
            }
        }
        include_period(f, next, swept, k, within);
    }
    if (!contains(f, home_set, c, next, next_columns, h->factor, scale)) {
        return FOUND(LEAVES, furthest_out(home_set, next));
    }
    return FOUND(NOTHING, 0);
}

INTERNAL finding check_home(const filter *f, const home *h, const set *z, const columns *c,
                            const real guess[], const columns *at_rest, real scale, at_home *within,
                            int *work)
{
    SCRATCH set home_set, next;
    interval allowed[N_STATES];
    real loose[N_INPUTS] = {0}, centre[ROWS], to_go[ROWS], by_group[N_STATES];
    finding found = FOUND(LEAVES, 0);
    EACH_ROW (i) {
        centre[i] = guess[i];
    }
    loosen(f, z, loose);
    for (int sizes = 0, tries = 0; sizes < 6 && tries < 3;) {
        place_home(f, h, z, at_rest, centre, scale, loose, &home_set);
        fill_shape(f, h, scale, &home_set);
        --*work;
        if (!contains(f, &home_set, at_rest, z, c, h->factor, scale)) {
            scale *= (real)1.2;
            sizes++;
            continue;
        }
        const int drifting = let_drift(f, &home_set, allowed);
        if (drifting >= 0) {
            return FOUND(DRIFTS, drifting);
        }
        *work -= LAP;
        tries++;
        found = check_invariance(f, h, &home_set, at_rest, scale, allowed, &next, within);
        if (found.cause != CAUSE(LEAVES)) {
            break;
        }
        /* Curvature shifts a larger set and loosens its inputs. If it did, try again with those. */
        project_rest(f, h, &next, centre, next.centre, 1, to_go);
        const bool has_moved = norms(f, h->factor, to_go, by_group) > scale / 64;
        const bool is_looser = loosen(f, &next, loose);
        if (!is_looser && !has_moved) {
            break;
        }
    }
    return found;
}
