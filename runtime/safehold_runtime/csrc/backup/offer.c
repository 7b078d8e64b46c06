#include "backup/offer.h"

#include "backup/damping.h"
#include "backup/metric.h"
#include "qp/qp.h"

#define MOST_TRIALS 5 /* A step tries at most this many inputs with one law. */

static bool is_same_input(const real a[], const real b[])
{
    EACH_INPUT (j) {
        if (a[j] != b[j]) {
            return false;
        }
    }
    return true;
}

/* The latches are taken where the state is expected to be once the last input has been held through
 * the delay. */
INTERNAL bool take_over_at_once(filter *f, const real x[], set *start, set *ahead, real u[])
{
    if (!start_set(f, x, start)) {
        return false;
    }
    memcpy(ahead, start, offsetof(set, shape));
    EACH_INPUT (j) {
        ahead->centre[SLOT(0, j)] = f->backup.oldest ? start->centre[SLOT(1, j)] : 0;
    }
    if (N_LATCHES && !predict(f, ahead, NULL, f->backup.usual_age)) {
        return false;
    }
    if (!(latch_at(f, ahead->centre, start) && law_at(f, x, start, u))) {
        f->backup.refusal = FOUND(UNDEFINED_LAW, 0);
        return false;
    }
    return true;
}

/* A rival law first tries the input on offer, or else its own. The law in charge tries the wanted
 * one, unless the last step was held back and left a better. */
static void first_input(const filter *f, const steering *s, bool is_rival, const real wanted[],
                        real u[])
{
    const plan *last = &f->backup.plan;
    const real *first = wanted;
    if (is_rival) {
        first = f->backup.has_offer ? f->backup.offer.u : s->at_once;
    } else if (last->kind != SAFEHOLD_NO_PLAN && last->is_held_back) {
        first = last->better;
    }
    copy(u, wanted);
    EACH_INPUT (j) {
        u[j] = first[j];
    }
    if (!project(s->q, N_HARD, s->q->bound, u, u)) {
        /* Not covered: the wanted input meets these rows, so only a failed solve leads here. */
        copy(u, wanted);
    }
}

INTERNAL finding try_input(const filter *f, const set *start, const real u[], search *s,
                           plan *trial)
{
    SCRATCH set z;
    SCRATCH columns c;
    if (s->steering) {
        start_steering(f, s->steering, start, &c);
    }
    copy_set(f, &z, start);
    send_first(f, &z, u);
    const finding found = enclose_to_home(f, &z, s->steering ? &c : NULL, &trial->next, s);
    trial->kind = SAFEHOLD_ACCEPTED;
    trial->is_bounded = true;
    trial->periods_to_home = s->periods - 1;
    EACH_STATE (i) {
        trial->seen_at_home[i] = s->seen_at_home[i];
        trial->size[i] = s->size[i];
    }
    EACH_INPUT (j) {
        trial->u[j] = u[j];
    }
    return found;
}

/* The next input to try is the nearest to the target that meets the rows, moved by a fraction
 * towards the law's. If none meets even their safety bounds, it is the law's. */
static bool next_input(const steering *s, const real target[], real towards_law, real u[])
{
    const problem *q = s->q;
    real aim[N_UNKNOWNS];
    if (!project(q, q->count, q->bound, target, aim) &&
        !project(q, q->count, q->safety_bound, target, aim)) {
        copy(aim, target);
        towards_law = 1;
    }
    EACH_INPUT (j) {
        aim[j] += towards_law * (s->at_once[j] - aim[j]);
    }
    return project(q, N_HARD, q->bound, aim, u);
}

/* Tell whether the change from an accepted input to u is worth another tube. A small one is left to
 * the next step, unless it would let the wanted input pass. */
static bool is_worth_trying(const steering *s, const real u[], const real wanted[])
{
    bool is_near = true;
    EACH_INPUT (j) {
        is_near = is_near && magnitude(u[j] - s->tried[j]) < s->range[j] / 32;
    }
    return !is_same_input(u, s->tried) && (!is_near || is_same_input(u, wanted));
}

static void note_active_barriers(const steering *s, const real wanted[], bool is_active[])
{
    for (int row = N_HARD; row < s->q->count; row++) {
        if (row_at(s->q, row, wanted) < s->q->bound[row]) {
            is_active[barrier_of_row(s, row)] = true;
        }
    }
}

/* A found law's margin is all waived. A given one shows how its author wants the system to slow
 * down, so its margin is waived only by degrees, once it has held the input back for some time. */
static real waived_share(const filter *f)
{
    const plan *last = &f->backup.plan;
    const int pressed = last->kind == SAFEHOLD_NO_PLAN ? 0 : last->pressed;
    return clip((real)(pressed - STALL) / (2 * STALL), FINDS_LAWS, 1);
}

/* Measure a difference of inputs as the QP does. */
static real weighted_norm(const filter *f, const real a[], const real b[], real times)
{
    real sum = 0;
    (void)f;
    EACH_INPUT (j) {
#if WEIGHTED
        sum += f->weight[j] * square(a[j] - times * b[j]);
#else
        sum += square(a[j] - times * b[j]);
#endif
    }
    return MATH(sqrt)(sum);
}

/* Tell whether u is clearly nearer to the wanted input than the law on offer can come. */
static bool beats_offer(const filter *f, const steering *s, const real u[], const real wanted[])
{
    if (!f->backup.has_offer) {
        return true;
    }
    if (!f->backup.offer.is_held_back) { /* The rival has had less work, and so is cheaper. */
        return is_same_input(u, wanted);
    }
    const real from_offer = larger(weighted_norm(f, f->backup.offer.u, wanted, 1),
                                   weighted_norm(f, f->backup.offer.better, wanted, 1));
    const real clearly = smaller(weighted_norm(f, s->range, wanted, 0) / 128, from_offer / 4);
    return weighted_norm(f, u, wanted, 1) < from_offer - clearly;
}

/* Offer the plan that was just tried. `next` is the input to which its rows lead. */
static void offer_plan(filter *f, plan *trial, const real next[], const real wanted[])
{
    EACH_INPUT (j) {
        trial->better[j] = next[j];
    }
    trial->is_held_back = !(is_same_input(trial->u, wanted) && is_same_input(next, wanted));
    copy_plan(f, &f->backup.offer, trial);
    f->backup.has_offer = true;
}

INTERNAL void find_plan(filter *f, const real x[], const real target[], const real wanted[],
                        problem *q, bool is_rival, int work)
{
    SCRATCH plan trial;
    SCRATCH set start;
    SCRATCH steering asked;
    SCRATCH bool is_active[N_BARRIERS];
    backup_state *b = &f->backup;
    search s = {.work = work, .steering = &asked};
    const int most_wasted = LAW_COUNT > 1 ? work / 2 : work; /* Another law may do better. */
    int wasted = 0;
    real u[N_UNKNOWNS];
    if (!take_over_at_once(f, x, &start, &trial.next, asked.at_once)) {
        return;
    }
    asked.q = q;
    asked.waived = waived_share(f);
    memset(is_active, 0, sizeof is_active);
    EACH_INPUT (j) {
        asked.wanted[j] = wanted[j];
        asked.range[j] =
            input_range(f, j, larger(magnitude(asked.at_once[j]), magnitude(wanted[j])));
    }
    first_input(f, &asked, is_rival, wanted, u);
    for (int round = 0; round < MOST_TRIALS && s.work > 0 && wasted < most_wasted; round++) {
        const int work_before = s.work;
        EACH_INPUT (j) {
            asked.tried[j] = u[j];
        }
        const finding found = try_input(f, &start, asked.tried, &s, &trial);
        s.work -= asked.needs_damping ? damp(f, &asked, &start, s.work) : 0;
        const real towards_law = found.cause ? smaller((real)round / (MOST_TRIALS - 2), 1) : 0;
        const bool has_next = next_input(&asked, target, towards_law, u);
        note_active_barriers(&asked, wanted, is_active);
        wasted += found.cause ? work_before - s.work : 0;
        if (is_rival && (found.cause || !has_next || !beats_offer(f, &asked, u, wanted))) {
            break;
        }
        if (is_rival && !beats_offer(f, &asked, asked.tried, wanted)) {
            continue; /* It promises a better input, and must now show that. */
        }
        is_rival = false;
        memcpy(b->is_active, is_active, sizeof is_active);
        if (found.cause) {
            b->refusal = found;
        } else {
            offer_plan(f, &trial, has_next ? u : asked.tried, wanted);
        }
        if (!has_next || (!found.cause && (round > 0 || !is_worth_trying(&asked, u, wanted)))) {
            break;
        }
        /* If the rows lead back to an input that was refused, go further towards the law's. */
        if (is_same_input(u, asked.tried) &&
            (towards_law == 1 || !next_input(&asked, target, round ? 1 : (real)0.5, u))) {
            break;
        }
    }
    b->work_left -= work - s.work;
}
