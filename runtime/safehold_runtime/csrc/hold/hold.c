#include "hold/hold.h"

/* ---- The best input so far ---- */

typedef struct {
    real *u;
    real shortfall; /* This is the most by which u misses the best kind of row that it misses. */
    fit quality;
} nearest;

/* Return the most by which u misses these `bounds` of the box's rows. */
HELPER real shortfall_of(const problem *q, const real bounds[], const real u[])
{
    real most = -INFINITY;
    for (int i = N_HARD; i < q->count; i++) {
        most = larger(most, bounds[i] - row_at(q, i, u));
    }
    return most;
}

INLINE void keep_if_best(nearest *so_far, const real u[], fit quality, real shortfall)
{
    if (quality < so_far->quality ||
        (quality == so_far->quality && shortfall < so_far->shortfall)) {
        copy(so_far->u, u);
        so_far->quality = quality;
        so_far->shortfall = shortfall;
    }
}

/* Keep u if it is the best so far. It must lie in the box whose rows `q` has. */
HELPER void consider(nearest *so_far, const problem *q, const real u[], fit quality)
{
    const real *missed = quality == SAFETY_MET ? q->bound : q->safety_bound;
    keep_if_best(so_far, u, quality, quality == MET ? -INFINITY : shortfall_of(q, missed, u));
}

/* ---- Moves that keep to the usual CBF-QP ---- */

/* Move u to the nearest input that meets the hard rows, and the usual CBF-QP's if `is_usual_met`
 * says that they can be met. Return false if the solver fails. */
INLINE bool settle(const filter *f, outset *o, problem *q, bool is_usual_met, real u[])
{
    real aim[N_UNKNOWNS];
    copy(aim, u);
    plain_rows(f, o, q);
    if (!is_usual_met) {
        q->count = N_HARD;
    }
    return solve(q, aim, u) == MET;
}

/* Move u three quarters of the way to the anchor, and settle it. So where the anchor is unsafe, as
 * zero torque is under gravity, u goes no nearer to it than the usual CBF-QP allows. */
INLINE bool back_off(const filter *f, outset *o, problem *q, bool is_usual_met, real u[])
{
    for (int j = 0; j < N_UNKNOWNS; j++) {
        u[j] = j < N_INPUTS ? f->anchor[j] + (u[j] - f->anchor[j]) / 4 : 0;
    }
    return settle(f, o, q, is_usual_met, u);
}

/* ---- The QP within a box. Between these calls, its limits are the filter's. ---- */

INLINE void set_limits(problem *q, const real lower[], const real upper[])
{
    q->lower = lower;
    q->upper = upper;
}

HELPER fit solve_within(problem *q, const input_box *box, const real target[], real u[])
{
    set_limits(q, box->lower, box->upper);
    const fit quality = solve(q, target, u);
    set_limits(q, q->f->lower, q->f->upper);
    return quality;
}

INLINE bool is_in_box(const input_box *box, const real u[])
{
    bool is_inside = true;
    for (int j = 0; j < N_INPUTS; j++) {
        is_inside = is_inside && box->lower[j] <= u[j] && u[j] <= box->upper[j];
    }
    return is_inside;
}

/* Tell whether some row rules out the whole box, which is then not worth a QP of its own. */
HELPER bool is_ruled_out(problem *q, const input_box *box)
{
    int i = N_HARD;
    set_limits(q, box->lower, box->upper);
    while (i < q->count && !(best(q, i) < q->bound[i])) {
        i++;
    }
    set_limits(q, q->f->lower, q->f->upper);
    return i < q->count;
}

/* ---- The rounds, which follow the rows from box to box ---- */

/* Take the rows of the box round `guess` beyond that box, to `aim` at where the next should be. */
INLINE fit take_aim(const filter *f, problem *q, const real guess[], const real moved[],
                    const real target[], real aim[])
{
    if (ALL_LIMITED) {
        return solve(q, target, aim);
    }
    input_box trusted;
    trusted_around(f, guess, moved, &trusted);
    return solve_within(q, &trusted, target, aim);
}

/* The first box is round so_far->u, and each box's rows say where to put the next. proof/applied.py
 * rests on the direction of each move.
 *
 * On a fast plant an input's own motion spoils its rows, so they are a poor guide. The candidates
 * then take over after one round, as they do from a box that has no rows. With no candidates, the
 * search backs off instead. */
INLINE void follow_rows(const filter *f, outset *o, problem *q, const real target[],
                        bool is_usual_met, nearest *so_far)
{
    real guess[N_UNKNOWNS], aim[N_UNKNOWNS], moved[N_INPUTS] = {0};
    copy(guess, so_far->u);
    for (int round = 0; round < ROUNDS; round++) {
        input_box own;
        const bool is_for_jitter = N_INPUTS == 1 && !round && f->jitter_periods && IS_SLOW(f);
        bool is_lost = true;
        around(f, guess, moved, is_for_jitter, &own);
        if (box_rows(f, o, &own, false, q)) {
            const fit quality = take_aim(f, q, guess, moved, target, aim);
            const bool is_inside = is_in_box(&own, aim);
            is_lost = IS_FAST(f) && !round &&
                      (CANDIDATES || quality == BROKEN || points_back(f, guess, aim));
            for (int j = 0; j < N_INPUTS; j++) {
                /* The wider box for jitter is followed by one of the usual size. */
                moved[j] = is_inside ? 0 : magnitude(aim[j] - guess[j]);
            }
            if (!is_lost) {
                copy(guess, aim);
            }
            /* An aim outside the box proves nothing, so the QP is then solved again within it. */
            if (is_inside || round == ROUNDS - 1 || quality != MET || !is_ruled_out(q, &own)) {
                const fit within = is_inside ? quality : solve_within(q, &own, target, aim);
                consider(so_far, q, aim, within);
            }
            if ((is_inside && !is_for_jitter && !is_lost) || so_far->quality == MET) {
                return;
            }
        }
        if (is_lost) {
            if (CANDIDATES || !back_off(f, o, q, is_usual_met, guess)) {
                return;
            }
            memset(moved, 0, sizeof moved);
        }
    }
}

/* ---- The candidates, which are tested if the rounds fail ---- */

typedef struct {
    int left;          /* This many more may be tested. */
    bool is_usual_met; /* If set, each meets the usual CBF-QP's rows. */
    fit enough;        /* The search ends at an input that is this good. */
} candidates;

/* Return the most by which a level may fall faster than its `fall`, which gives up as much of
 * itself as it does in a row. */
HELPER real excess_fall(const candidate_bounds *c, const real fall[])
{
    real most = -INFINITY;
    for (int l = 0; l < N_LEVELS; l++) {
        most = maximum(most, -c->mean_rate[l] - NEGLIGIBLE - (1 - 4 * TOLERANCE) * fall[l]);
    }
    return most;
}

/* Keep the candidate u if it is the best so far, and set the falls that are the search's `goal`.
 *
 * One that meets the usual CBF-QP's rows keeps alpha's pace at first, and may then fall faster, as
 * in `eased_fall`. If those rows cannot be met, the goal is safety alone. */
INLINE void judge(const filter *f, const outset *o, const candidate_bounds *c, const real u[],
                  bool is_usual_met, real goal[], nearest *so_far)
{
    real safe[N_LEVELS], allowed[N_LEVELS];
    allowed_falls(f, o->level0, o->longest, safe, allowed);
    for (int l = 0; l < N_LEVELS; l++) {
        safe[l] = larger(safe[l], 0);
        if (is_usual_met && safe[l] > 0) {
            allowed[l] = larger(allowed[l], safe[l] / HOLDS_TO_SPARE);
        }
        goal[l] = is_usual_met ? allowed[l] : safe[l];
    }
    const real past_safe = excess_fall(c, safe), past_allowed = excess_fall(c, allowed);
    if (past_safe <= 0) {
        keep_if_best(so_far, u, past_allowed <= 0 ? MET : SAFETY_MET, past_allowed);
    } else {
        keep_if_best(so_far, u, BROKEN, past_safe);
    }
}

/* Move the candidate u by a step of Newton's method, so that each level's rate rises by what it
 * missed its `goal` by. `q` comes with the plain rows. Return false if no input can do that.
 *
 * The gains are those at the end of the hold. They see that a hard push crosses a round safe set,
 * and that an input helps where its gain vanishes at the start. */
INLINE bool correct(const filter *f, outset *o, problem *q, const candidate_bounds *c,
                    const real goal[], bool is_usual_met, real u[])
{
    real rise[N_PLAIN], drift[N_PLAIN];
    for (int i = 0; i < N_PLAIN; i++) {
        const real rate = c->mean_rate[PLAIN_LEVEL[i]], effect = row_at(q, N_HARD + i, u);
        const real miss = -rate - goal[PLAIN_LEVEL[i]], cost = o->plain_drift[i] + effect - rate;
        rise[i] = miss + MISS_SHARE * larger(miss, 0) + COST_SHARE * larger(cost, 0);
        if (is_usual_met) {
            rise[i] = larger(rise[i], q->bound[N_HARD + i] - effect);
        }
        rise[i] += LEAST_SHARE * (magnitude(rate) + magnitude(o->plain_drift[i]));
    }
    plain_rates_in(f, c->end, drift, q);
    o->has_plain_gains = false;
    for (int i = 0; i < N_PLAIN; i++) {
        q->bound[N_HARD + i] = row_at(q, N_HARD + i, u) + rise[i];
    }
    return rows_are_finite(q) && project(q, q->count, q->bound, u, u) &&
           settle(f, o, q, is_usual_met, u);
}

/* Test `origin`, and correct it for as long as that halves what it misses by. Return what `origin`
 * itself missed by. proof/applied.py rests on the direction of each move.
 *
 * Far from the safe inputs, a correction can overshoot them all. So while backing off from the
 * `last_miss` is still helping, no correction may go further back than that would. */
INLINE real test_and_correct(const filter *f, outset *o, problem *q, const real origin[],
                             real last_miss, candidates *search, nearest *so_far)
{
    real u[N_UNKNOWNS], goal[N_LEVELS], first_miss = INFINITY, miss = INFINITY;
    candidate_bounds c;
    copy(u, origin);
    while (search->left > 0) {
        search->left--;
        if (!test_candidate(f, o, u, &c)) {
            break;
        }
        const real before = miss;
        judge(f, o, &c, u, search->is_usual_met, goal, so_far);
        miss = excess_fall(&c, goal);
        first_miss = before < INFINITY ? first_miss : miss;
        if (so_far->quality <= search->enough || !(miss < before / 2) ||
            !correct(f, o, q, &c, goal, search->is_usual_met, u) ||
            (first_miss < last_miss / 4 && points_back(f, origin, u))) {
            break;
        }
    }
    return first_miss;
}

/* Begin with the `usual` CBF-QP's answer, and back off from it each time that corrections fail. */
INLINE void try_candidates(const filter *f, outset *o, problem *q, const real usual[],
                           bool is_usual_met, nearest *so_far)
{
    candidates search = {CANDIDATES, is_usual_met, is_usual_met ? MET : SAFETY_MET};
    real origin[N_UNKNOWNS], miss = INFINITY;
    copy(origin, usual);
    plain_rows(f, o, q);
    do {
        miss = test_and_correct(f, o, q, origin, miss, &search, so_far);
    } while (so_far->quality > search.enough && search.left > 0 &&
             back_off(f, o, q, is_usual_met, origin));
}

/* ---- The last resorts ---- */

/* A proof counts on these boxes. Their inputs may be far from what the task needs, so one that is
 * only safe does not displace another that is. */
TRIVIAL void try_fixed_boxes(const filter *f, outset *o, problem *q, const real target[],
                             nearest *so_far)
{
    if (so_far->quality == SAFETY_MET) {
        so_far->shortfall = -INFINITY;
    }
    for (int k = 0; k < N_FIXED_BOXES && so_far->quality != MET; k++) {
        input_box own;
        real u[N_UNKNOWNS];
        fixed_box(f, k, &own);
        if (box_rows(f, o, &own, true, q)) {
            const fit quality = solve_within(q, &own, target, u);
            consider(so_far, q, u, quality);
        }
    }
}

/* Tell whether the fallback is as good as any input for every row, as full braking may be. */
HELPER bool favour_fallback(const filter *f, outset *o, problem *q)
{
    plain_rows(f, o, q);
    for (int i = 0; i < q->count; i++) {
        EACH_GAIN (j, q, i) {
            const real gain = q->gain[i][j];
            if (gain != 0 && f->fallback[j] != (gain > 0 ? f->upper[j] : f->lower[j])) {
                return false;
            }
        }
    }
    return true;
}

/* ---- The mode ---- */

INLINE status hold(const filter *f, const real x[], const real target[], real period, problem *q,
                   real u[])
{
    outset o;
    nearest so_far = {u, INFINITY, BROKEN};
    o.longest = longest_hold(f, period);
    copy(u, f->fallback);
    if (!arrive(f, x, o.start)) {
        return SAFEHOLD_INFEASIBLE;
    }
    if (!least_heights(f, &o)) {
        return SAFEHOLD_INVALID;
    }
    plain_rows(f, &o, q);
    const bool has_usual_rows = q->count > N_HARD;
    const fit usual_quality = solve(q, target, u);
    const bool is_usual_met = has_usual_rows && usual_quality == MET;
    real usual[N_UNKNOWNS];
    copy(usual, u);

    follow_rows(f, &o, q, target, is_usual_met, &so_far);
    if (CANDIDATES && so_far.quality != MET && has_usual_rows && usual_quality != FORBIDDEN) {
        try_candidates(f, &o, q, usual, is_usual_met, &so_far);
    }
    try_fixed_boxes(f, &o, q, target, &so_far);

    if (so_far.quality == BROKEN && (STANDS_STILL || (!N_HARD && favour_fallback(f, &o, q)))) {
        copy(u, f->fallback);
    }
    return so_far.quality == MET && !below_zero(f, x, &o) ? SAFEHOLD_OK : SAFEHOLD_INFEASIBLE;
}

STAGE bool configure_hold(filter *f, bool is_new)
{
    real region[N_STATES][2];
    interval start[N_STATES];
    const int remembered = in_flight(f);
    if (!configure_motion(f, region)) {
        return false;
    }
    anchor(f, f->anchor);
    for (int i = 0; i < N_STATES; i++) {
        /* A reading is within the noise of the region, and `measured` widens it as much again. */
        const real error = 2 * f->settings.noise[i];
        start[i] = iv(LO(widened(f, region[i][0], error)), HI(widened(f, region[i][1], error)));
    }
    bound_region(f, start);
    if (is_new) {
        note_timing(f);
    } else {
        reconfigure(f, remembered);
    }
    return true;
}
