#include "backup/tube.h"

#include "backup/design.h"

/* Name the barrier whose margin is most negative, if any is, and give that as `lowest`. */
static finding lowest_barrier(const real margin[], real *lowest)
{
    finding found = FOUND(NOTHING, 0);
    *lowest = 0;
    for (int b = 0; b < N_BARRIERS; b++) {
        if (!(margin[b] >= *lowest)) {
            found = FOUND(BARRIER, b);
            *lowest = margin[b];
        }
    }
    return found;
}

/* Do so for the margins over `box`. If this steers, it leaves each less its reserve. */
static finding check_barriers(const filter *f, const set *z, const columns *c, const interval box[],
                              steering *s, real margin[], real *lowest)
{
    SCRATCH interval slope[N_BARRIER_SLOPES + 1];
    bound_barriers(f, box, margin, slope);
    const finding found = lowest_barrier(margin, lowest);
    for (int b = 0; s && b < N_BARRIERS; b++) {
        const real reserve = steer(f, s, z, c, b, slope, margin[b]);
        margin[b] -= reserve;
    }
    return found;
}

INTERNAL void trace(search *s, const interval box[])
{
    if (s->trace) {
        memcpy(s->trace + (ptrdiff_t)s->periods * N_STATES, box, N_STATES * sizeof *box);
    }
}

/* This estimates where a set's centre and columns come to rest, by the home's linear map. */
typedef struct {
    real centre[ROWS];
    columns columns;
    real scale; /* A home about there needs this scale to contain the set. */
} resting_place;

/* `rest` comes with the centre and the columns of a lap ago. Return how far there is to go, as a
 * multiple of the home's ellipsoid. */
static real find_rest(const filter *f, const home *h, const set *z, const columns *c,
                      resting_place *rest)
{
    real to_go[ROWS], by_group[N_STATES], ratio = 0;
    project_rest(f, h, z, rest->centre, z->centre, 1, to_go);
    real distance = norms(f, h->factor, to_go, by_group);
    for (int k = 0; c && k < columns_in_set(c); k++) {
        project_rest(f, h, z, &COLUMN(&rest->columns, 0, k), &COLUMN(c, 0, k), c->stride, to_go);
        distance += norms(f, h->factor, to_go, by_group);
        EACH_STATE (i) {
            if (h->is_free[i]) {
                COLUMN(&rest->columns, i, k) = 0; /* It is boxed. */
            }
        }
    }
    EACH_ROW (i) {
        if (!is_boxed_row(z, i)) {
            ratio = larger(ratio, z->radius[i] / MATH(sqrt)(AT(h->shape, i, i)));
        }
    }
    rest->scale = larger(distance + (real)1.1 * ratio, 1);
    return distance;
}

/* Check the barriers on the box of the home that z would need, which is cheaper than to check that
 * home. One that would cost over a quarter of a barrier's present margin is left to shrink, so that
 * the rows do not depend on where the tube ends. Those rows are of the least home. */
static finding preview_home(const filter *f, const home *h, const set *z, const columns *c,
                            const real margin_now[], bool has_settled, resting_place *rest,
                            steering *s)
{
    SCRATCH set near;
    SCRATCH real margin[N_BARRIERS];
    const columns *at_rest = c ? &rest->columns : NULL;
    interval allowed[N_STATES];
    real loose[N_INPUTS] = {0}, to_go[ROWS], lowest;
    loosen(f, z, loose);
    place_home(f, h, z, at_rest, rest->centre, rest->scale, loose, &near);
    const finding found = check_barriers(f, z, c, near.box, NULL, margin, &lowest);
    if (!found.cause && has_boxed_state(&near)) {
        const int drifting = let_drift(f, &near, allowed);
        if (drifting >= 0 || check_barriers(f, z, c, near.box, NULL, margin, &lowest).cause) {
            return FOUND(UNSETTLED, 0);
        }
    }
    for (int b = 0; b < N_BARRIERS && !has_settled; b++) {
        if (!(margin[b] >= larger((real)0.75 * margin_now[b], 0))) {
            return FOUND(UNSETTLED, 0);
        }
    }
    if (s && c) {
        for (int k = 0; k < c->count; k++) {
            project_rest(f, h, z, &COLUMN(&rest->columns, 0, k), &COLUMN(c, 0, k), c->stride,
                         to_go);
        }
        place_home(f, h, z, at_rest, rest->centre, 1, loose, &near);
        check_barriers(f, &near, at_rest, near.box, s, margin, &lowest);
    }
    return found;
}

/* Tell whether z is in a home on which every barrier holds. UNSETTLED says that the tube should go
 * on. `margin` has the barriers' present margins. */
static finding arrive_home(const filter *f, const home *h, const set *z, const columns *c,
                           const real margin[], resting_place *rest, search *s)
{
    SCRATCH at_home within;
    real lowest;
    const real scale_before = rest->scale;
    const real distance = find_rest(f, h, z, c, rest);
    const bool has_settled = distance < rest->scale / 8 && rest->scale > (real)0.95 * scale_before;
    if (!(rest->scale <= h->largest || has_settled)) {
        return FOUND(UNSETTLED, 0);
    }
    finding found = preview_home(f, h, z, c, margin, has_settled, rest, s->steering);
    if (!found.cause) {
        found = check_home(f, h, z, c, rest->centre, c ? &rest->columns : NULL, rest->scale,
                           &within, &s->work);
    }
    if (found.cause) {
        return found;
    }
    trace(s, within.swept);
    memcpy(s->seen_at_home, within.seen, sizeof within.seen);
    found = lowest_barrier(within.margin, &lowest);
    return found.cause && !has_settled ? FOUND(UNSETTLED, 0) : found;
}

INTERNAL bool predict(const filter *f, set *z, columns *c, int periods)
{
    interval swept[N_STATES], rates[N_STATES];
    for (int k = 0; k < periods; k++) {
        collapse(f, z, false);
        if (!move_for_period(f, z, c, 0, swept, rates)) {
            return false;
        }
        age_inputs(f, z, c);
    }
    return true;
}

/* Give the latches their sensitivities, from those of the state x at which they are taken. */
static void steer_latches(const filter *f, int station, const real x[], const columns *of_state,
                          columns *c)
{
    interval point[N_STATES], value[N_LATCHES + 1], slope[N_LATCH_SLOPES + 1], guard[N_LATCHES + 1];
    EACH_STATE (i) {
        point[i] = iv_point(x[i]);
    }
    latch_slopes(f, station, point, value, slope, guard);
    for (int k = 0; k < N_LATCHES; k++) {
        form row;
        clear_form(&row);
        EACH_SLOPE (t, LATCH, k) {
            if (is_bounded(slope[t])) {
                add_term(&row, LATCH_COLUMNS[t], middle(slope[t]));
            }
        }
        combine(&COLUMN(c, ROWS + k, 0), of_state->at, c->stride, &row, row.count);
    }
}

/* Latch where the state is expected to be when the law's first input starts to act. Any values
 * would be sound, since the plan keeps the very ones that its tube had. Until this, z has had those
 * that would be latched if the law took over at once. */
static bool take_over(const filter *f, set *z, columns *c)
{
    SCRATCH set ahead;
    SCRATCH columns moved;
    real at_once[N_LATCHES + 1];
    if (!N_LATCHES) {
        return true;
    }
    columns *ahead_columns = c ? &moved : NULL;
    memcpy(&ahead, z, offsetof(set, shape));
    if (c) {
        copy_columns(f, ahead_columns, c);
    }
    age_inputs(f, &ahead, ahead_columns);
    if (!predict(f, &ahead, ahead_columns, f->backup.usual_age)) {
        return false;
    }
    for (int k = 0; k < N_LATCHES; k++) {
        at_once[k] = z->centre[ROWS + k];
    }
    const bool is_defined = latch_at(f, ahead.centre, z);
    if (c) {
        steer_latches(f, z->station, ahead.centre, ahead_columns, c);
        for (int k = 0; k < N_LATCHES; k++) {
            COLUMN(c, ROWS + k, AT_ONCE) = at_once[k] - z->centre[ROWS + k];
        }
    }
    return is_defined;
}

/* Once a barrier may be broken the tube is refused. A steered one is still followed while that gets
 * worse, up to the period `end`, since its rows should be those of the worst. */
typedef struct {
    finding first;
    real deepest;
    int end;
} violation;

/* Add a period to the tube, and check its barriers. Return a cause only if the tube must stop. */
static finding extend(const filter *f, set *z, columns *c, set *first, search *s, real margin[],
                      violation *broken)
{
    const bool takes_over = first && s->periods == 0;
    interval swept[N_STATES], rates[N_STATES];
    real lowest;
    s->work--;
    if (!move_for_period(f, z, c, 0, swept, rates)) {
        return broken->first.cause ? broken->first : FOUND(UNBOUNDED, 0);
    }
    trace(s, swept);
    EACH_STATE (i) {
        s->size[i] = larger(s->periods ? s->size[i] : 0, larger(-LO(swept[i]), HI(swept[i])));
    }
    finding found = check_barriers(f, z, c, swept, s->steering, margin, &lowest);
    if (found.cause && !broken->first.cause) {
        broken->first = found;
        broken->end = 2 * s->periods + 32;
    }
    if (broken->first.cause &&
        !(s->steering && lowest < broken->deepest && s->periods < broken->end)) {
        return broken->first;
    }
    broken->deepest = lowest;
    if (takes_over && !take_over(f, z, c)) {
        return FOUND(UNDEFINED_LAW, 0);
    }
    found = sample(f, z, c);
    if (found.cause) {
        return broken->first.cause ? broken->first : found;
    }
    if (takes_over) {
        copy_set(f, first, z);
    }
    s->periods++;
    return found;
}

INTERNAL finding enclose_to_home(const filter *f, set *z, columns *c, set *first, search *s)
{
    SCRATCH home redesigned;
    SCRATCH resting_place rest;
    SCRATCH real margin[N_BARRIERS];
    const home *h = &DESIGN->home;
    const int redesign_work = 8 * (LAP == 1 ? f->backup.rows : LAP);
    violation broken = {FOUND(NOTHING, 0), 0, 0};
    finding last = FOUND(OUT_OF_WORK, 0);
    int next_try = f->backup.oldest + 2, failures = 0;
    bool tries_home = false; /* It is tried as a lap ends, if `rest` was noted as that began. */
    rest.scale = INFINITY;
    s->periods = 0;
    while (s->work > 0) {
        if (z->station == 0 && s->periods > 0 && s->periods + LAP >= next_try) {
            tries_home = true;
            EACH_ROW (i) {
                rest.centre[i] = z->centre[i];
            }
            if (c) {
                copy_columns(f, &rest.columns, c);
            }
        }
        const finding on_the_way = extend(f, z, c, first, s, margin, &broken);
        if (on_the_way.cause) {
            return on_the_way;
        }
        if (!tries_home || z->station != 0 || broken.first.cause) {
            continue;
        }

        tries_home = false;
        next_try = s->periods + 2 + s->periods / 8;
        const finding arrival = arrive_home(f, h, z, c, margin, &rest, s);
        if (!arrival.cause || arrival.cause == CAUSE(BARRIER)) {
            return arrival;
        }
        if (arrival.cause == CAUSE(UNSETTLED)) {
            continue;
        }

        /* The guess is no home here. Wait if the set may yet shrink, and otherwise guess again. */
        last = arrival;
        if (rest.scale > larger(h->largest / 2, 2)) {
            continue;
        }
        if (failures % 3 == 0 && s->work > redesign_work) {
            s->work -= redesign_work;
            const bool is_redesigned = redesign(f, z, rest.centre, &redesigned);
            h = is_redesigned ? &redesigned : &DESIGN->home;
            next_try = s->periods + 1;
        }
        failures++;
        if (failures == 6 && h == &redesigned && rest.scale > 2) {
            redesigned.largest = (real)0.7 * rest.scale; /* It may be a home once it is smaller. */
            failures--;
        } else if (failures > 6 && !columns_in_set(c)) {
            return arrival;
        }
    }
    return broken.first.cause ? broken.first : last;
}
