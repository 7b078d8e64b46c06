#include "backup/design.h"

#include "backup/metric.h"
#include "backup/rest.h"

/* Pass a lap, and find its linear map over the set. */
static finding pass_for_map(const filter *f, set *z, real growth, real map[])
{
    SCRATCH columns c;
    clear_columns(f, &c, f->backup.rows, false);
    EACH_ROW (i) {
        COLUMN(&c, i, i) = 1;
    }
    const finding found = pass_lap(f, z, &c, growth);
    EACH_ROW (i) {
        EACH_ROW (j) {
            COLUMN(&c, i, j) = GROUP(i) == GROUP(j) ? COLUMN(&c, i, j) : 0;
        }
    }
    copy_matrix(f, map, c.at);
    return found;
}

/* Find the map of one lap, near the centre of z. */
static finding lap_map(const filter *f, const set *z, real map[])
{
    SCRATCH set at_centre;
    copy_set(f, &at_centre, z);
    collapse(f, &at_centre, false);
    return pass_for_map(f, &at_centre, 0, map);
}

static void leave_out_free_states(const filter *f, const home *h, real a[])
{
    EACH_STATE (i) {
        if (h->is_free[i]) {
            clear_row_and_column(f, a, i);
        }
    }
}

/* Find the state with the largest entry on the diagonal, if any has a larger one than `best`. */
static int largest_on_diagonal(const filter *f, const real a[], int best)
{
    EACH_STATE (i) {
        if (magnitude(AT(a, i, i)) > magnitude(AT(a, best, best))) {
            best = i;
        }
    }
    return best;
}

/* Mark as free the states that the map does not bring back, and take them out of it. Find how fast
 * the others decay. */
static finding split_states(const filter *f, real map[], home *h)
{
    SCRATCH real high[ROWS * ROWS];
    copy_matrix(f, high, map);
    const real radius = raise_high(f, high);
    const real times = MATH(pow)(radius, MATH(ldexp)(1, DOUBLINGS));
    EACH_STATE (i) {
        h->is_free[i] = h->is_free[i] || AT(high, i, i) * times > (real)0.5;
    }
    const int worst = largest_on_diagonal(f, high, 0);
    if (!(magnitude(AT(high, worst, worst)) * times < 4 || AT(high, worst, worst) == 0)) {
        return FOUND(UNSTABLE, worst);
    }
    leave_out_free_states(f, h, map);
    copy_matrix(f, high, map);
    const real decay = raise_high(f, high);
    h->decay = maximum(decay, LAP == 1 ? (real)0.6 : (real)1e-4);
    if (!(h->decay < 1 - (real)2e-5)) {
        return FOUND(UNSTABLE, largest_on_diagonal(f, high, worst));
    }
    return FOUND(NOTHING, 0);
}

/* Replace the map at the centre by the `wider` one over a whole home. Friction or a limit can make
 * them differ, and then the decay is found again. */
static finding update_map(const filter *f, real map[], real wider[], home *h)
{
    const real *unit = DESIGN->unit;
    bool differs = false, was_free[N_STATES];
    leave_out_free_states(f, h, wider);
    EACH_ROW (i) {
        EACH_ROW (j) {
            differs = differs || magnitude(AT(wider, i, j) - AT(map, i, j)) * unit[i] >
                                     (1 - h->decay) / 64 * unit[j];
        }
    }
    copy_matrix(f, map, wider);
    if (!differs) {
        return FOUND(NOTHING, 0);
    }
    EACH_STATE (i) {
        was_free[i] = h->is_free[i];
    }
    const finding found = split_states(f, map, h);
    EACH_STATE (i) {
        if (h->is_free[i] != was_free[i]) {
            return FOUND(LEAVES, i);
        }
    }
    return found.cause ? FOUND(LEAVES, found.index) : found;
}

/* Find the factor by which all the pieces of a lap together scale the shape. */
static real compound_growth(const filter *f, real growth)
{
    real product = 1;
    for (int k = 0; k < DESIGN->phases; k++) {
        product *= MATH(pow)(growth_in_piece(f, k, growth), (real)DESIGN->phase[k].pieces);
    }
    return LAP == 1 ? product : MATH(pow)(product, (real)LAP);
}

/* Enlarge what a lap has `added` to the shape `before`, a little in every direction. That is for
 * what changes with the home's scale, and for the rounding that `contains` will allow for. */
static void pad_addition(const filter *f, real added[], const real before[])
{
    const backup_state *b = &f->backup;
    const real rounding = (real)(4 * b->rows * (b->rows + 16)) * ROUNDOFF; /* 4 times that */
    real size[N_STATES] = {0}, members[N_STATES] = {0}, most = 0;
    EACH_ROW (i) {
        size[GROUP(i)] += sum_of_products(&AT(DESIGN->metric, i, 0), &AT(added, i, 0), b->stride);
        members[GROUP(i)]++;
    }
    EACH_GROUP (g) {
        most = larger(most, size[g]);
    }
    multiply_by(added, (real)1.03, entries(f));
    EACH_ROW (i) {
        const real of_group = larger(size[GROUP(i)], most / 64);
        const real least =
            DESIGN->unit[i] > 0 ? of_group / (12 * members[GROUP(i)] * square(DESIGN->unit[i])) : 0;
        AT(added, i, i) =
            larger(AT(added, i, i), 0) + least + rounding * AT(before, i, i) + LEAST * LEAST;
    }
}

/* Take the present guess through a lap, to see what that adds to its shape. The next guess is
 * the shape at which the law's decay balances that addition. */
static finding improve_shape(const filter *f, const set *rest, real map[], real loose[], home *h,
                             bool *is_growing)
{
    SCRATCH set z;
    SCRATCH real before[ROWS * ROWS], wider[ROWS * ROWS];
    const real growth = checking_growth(f, h);
    interval allowed[N_STATES];
    place_home(f, h, rest, NULL, rest->centre, 1, loose, &z);
    fill_shape(f, h, 1, &z);
    const int drifting = let_drift(f, &z, allowed);
    if (drifting >= 0) {
        return FOUND(DRIFTS, drifting);
    }
    copy_matrix(f, before, z.shape);
    finding found = pass_for_map(f, &z, growth, wider);
    if (!found.cause) {
        found = update_map(f, map, wider, h);
    }
    if (found.cause) {
        return found;
    }
    loosen(f, &z, loose);
    copy_matrix(f, h->shape, z.shape);
    add_image(f, h->shape, -compound_growth(f, growth), map, before);
    pad_addition(f, h->shape, before);
    solve_lyapunov(f, h->shape, map, 1 / h->decay, h->decay);
    *is_growing = false;
    EACH_ROW (i) {
        if (!is_boxed_row(&z, i) && !(AT(h->shape, i, i) < (real)1.02 * AT(before, i, i))) {
            *is_growing = true;
        }
    }
    return found;
}

/* Find an ellipsoid about the centre of `rest` that one lap maps well into itself. */
static finding find_shape(const filter *f, const set *rest, real map[], int rounds, home *h)
{
    real loose[N_INPUTS] = {0};
    bool is_growing = true;
    copy_matrix(f, h->shape, rest->shape);
    loosen(f, rest, loose);
    for (int round = 0; round < rounds && is_growing; round++) {
        const finding found = improve_shape(f, rest, map, loose, h, &is_growing);
        if (found.cause) {
            return found;
        }
    }
    leave_out_free_states(f, h, h->shape);
    EACH_STATE (i) {
        if (h->is_free[i]) {
            AT(h->shape, i, i) = 1; /* This lets it have a factor. */
        }
    }
    copy_matrix(f, h->factor, h->shape);
    sum_powers(f, h->onward, map, h->decay);
    return factorise(f, h->factor) ? FOUND(NOTHING, 0) : FOUND(LEAVES, 0);
}

INTERNAL bool redesign(const filter *f, const set *z, const real centre[], home *h)
{
    SCRATCH set rest;
    SCRATCH real map[ROWS * ROWS];
    copy_set(f, &rest, z);
    EACH_ROW (i) {
        rest.centre[i] = centre[i];
    }
    EACH_STATE (i) {
        h->is_free[i] = DESIGN->home.is_free[i];
    }
    h->largest = DESIGN->home.largest;
    if (lap_map(f, &rest, map).cause || split_states(f, map, h).cause) {
        return false;
    }
    return !find_shape(f, &rest, map, 4, h).cause;
}

static finding check_at_rest(const filter *f, const set *rest, real scale, at_home *within)
{
    int work = 0;
    return check_home(f, &DESIGN->home, rest, NULL, rest->centre, NULL, scale, within, &work);
}

/* Find about the least and the largest scale at which the guess is a home. `within` is of
 * the least. With no uncertainty the shape is as small as rounding, and the rest is not known
 * that well, so the least scale may be large. */
static finding find_scales(filter *f, const set *rest, at_home *within)
{
    home *h = &DESIGN->home;
    SCRATCH at_home wider;
    real scale = 1;
    for (;;) {
        const finding found = check_at_rest(f, rest, scale, within);
        if (!found.cause) {
            break;
        }
        scale *= scale < 3 ? (real)1.2 : 8;
        if (scale > 1 / MATH(sqrt)(LEAST)) {
            return found;
        }
    }
    const real least = scale < 4 ? scale : 1;
    multiply_by(h->shape, square(least), entries(f));
    multiply_by(h->factor, least, entries(f));
    h->largest = scale / least;
    for (real times = 16; times > (real)1.2;) {
        const real tried = h->largest * times;
        if (tried < 1 / LEAST && !check_at_rest(f, rest, tried, &wider).cause) {
            h->largest = tried;
        } else {
            times = MATH(sqrt)(times);
        }
    }
    return FOUND(NOTHING, 0);
}

/* If a state leaves the home, look for an input that the uncertainty alone can take to a limit. */
static finding blame_limits(const filter *f, const set *rest, finding found)
{
    EACH_INPUT (j) {
        const int row = SLOT(0, j);
        const real to_limit =
            smaller(f->upper[j] - rest->centre[row], rest->centre[row] - f->lower[j]);
        const real reach = MATH(sqrt)(AT(DESIGN->home.shape, row, row)) + rest->loose[row];
        if (found.cause == CAUSE(LEAVES) && to_limit > 0 && !(reach < to_limit)) {
            return FOUND(SATURATES, found.index + N_STATES * j);
        }
    }
    return found;
}

/* Find a barrier that fails over the home's motion, or better, a free state that drifts into
 * one. */
static finding blame_barriers(const filter *f, const set *rest, const at_home *within)
{
    SCRATCH interval slope[N_BARRIER_SLOPES + 1];
    SCRATCH real margin[N_BARRIERS];
    const interval *swept = within->swept;
    finding found = FOUND(NOTHING, 0);
    bound_barriers(f, swept, margin, slope);
    for (int b = 0; b < N_BARRIERS; b++) {
        if (within->margin[b] >= 0) {
            continue;
        }
        found = FOUND(BARRIER, b);
        EACH_SLOPE (k, BARRIER, b) {
            const int i = BARRIER_COLUMNS[k];
            const real far = 1000 * (1 + magnitude(rest->centre[i]));
            const bool rises_into = HI(swept[i]) - rest->centre[i] > far && !(LO(slope[k]) >= 0);
            const bool falls_into = rest->centre[i] - LO(swept[i]) > far && !(HI(slope[k]) <= 0);
            if (DESIGN->home.is_free[i] && (rises_into || falls_into)) {
                return FOUND(DRIFTS, i);
            }
        }
    }
    return found;
}

static finding design_at(filter *f, set *rest)
{
    SCRATCH real map[ROWS * ROWS];
    SCRATCH at_home within;
    home *h = &DESIGN->home;
    finding found = lap_map(f, rest, map);
    if (!found.cause) {
        found = split_states(f, map, h);
    }
    if (found.cause) {
        return found;
    }
    EACH_STATE (i) {
        rest->stays_boxed[i] = h->is_free[i];
    }
    choose_metric(f, rest, map);
    found = find_shape(f, rest, map, LAP == 1 ? 32 : 8, h);
    if (found.cause == CAUSE(UNBOUNDED)) {
        found = FOUND(LEAVES, 0); /* The guesses grew without end. */
    }
    if (!found.cause) {
        found = find_scales(f, rest, &within);
    }
    return found.cause ? blame_limits(f, rest, found) : blame_barriers(f, rest, &within);
}

INTERNAL finding design(filter *f)
{
    SCRATCH set rest;
    int swinging = -1;
    memset(&DESIGN->home, 0, sizeof DESIGN->home);
    memset(DESIGN->unit, 0, sizeof DESIGN->unit);
    memset(DESIGN->group, 0, sizeof DESIGN->group);
    DESIGN->groups = 1;
    clear_matrix(f, DESIGN->metric);
    finding found = come_to_rest(f, &rest, &swinging);
    if (!found.cause) {
        found = design_at(f, &rest);
    }
    /* Limits can hold an unstable law in a cycle, where each other check would name a lesser
     * cause. */
    return found.cause && swinging >= 0 ? FOUND(UNSTABLE, swinging) : found;
}
