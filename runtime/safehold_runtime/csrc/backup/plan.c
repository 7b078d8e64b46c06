#include "backup/plan.h"

#include "hold/memory.h"
#include "interval/angles.h"

INTERNAL bool start_set(const filter *f, const real x[], set *z)
{
    interval inputs[N_INPUTS];
    bool is_enclosed = true;
    EACH_STATE (i) {
        z->seen[i] = floored(f, i, widened(f, x[i], f->settings.noise[i]));
        z->box[i] = z->seen[i];
        z->rate[i] = iv_point(0);
    }
    EACH_INPUT (j) {
        z->box[SLOT(0, j)] = iv_point(0);
        inputs[j] = iv(INFINITY, -INFINITY);
    }
    for (int age = 1; age <= f->backup.oldest; age++) {
        EACH_INPUT (j) {
            z->box[SLOT(age, j)] = SENT(f, age)[j];
        }
    }
    if (f->settings.jitter > 0) { /* The sample may have been taken late, so look back from it. */
        include_sent(f, f->backup.youngest_at_sample, f->backup.oldest, inputs);
        is_enclosed = enclose_from(f, z->seen, inputs, -(f->settings.jitter + f->backup.slip),
                                   z->box, z->rate);
    }
    take_boxes(f, z);
    return is_enclosed;
}

INTERNAL void send_first(const filter *f, set *z, const real u[])
{
    EACH_INPUT (j) {
        z->centre[SLOT(0, j)] = u[j];
        z->box[SLOT(0, j)] = widened(f, u[j], 0);
        z->loose[SLOT(0, j)] = farthest_from(u[j], z->box[SLOT(0, j)]);
    }
}

INTERNAL void copy_plan(const filter *f, plan *to, const plan *from)
{
    memcpy(to, from, offsetof(plan, next));
    copy_set(f, &to->next, &from->next);
}

/* Move a plan on by a period in which the law is in charge. */
static void advance_plan(filter *f, plan *p)
{
    interval swept[N_STATES], rates[N_STATES];
    const bool is_accepted = p->kind == SAFEHOLD_ACCEPTED;
    f->backup.law = p->next.law;
    if (is_accepted && p->periods_to_home) { /* This repeats the tube's own arithmetic. */
        const finding found = pass_period(f, &p->next, NULL, 0, swept, rates);
        p->periods_to_home--;
        p->kind = found.cause ? SAFEHOLD_NO_PLAN : SAFEHOLD_ACCEPTED;
        return;
    }
    /* On an orbit the set goes on, since the home's box would allow any reading round the lap. */
    if (p->is_bounded && (!is_accepted || LAP > 1)) {
        const finding found = pass_period(f, &p->next, NULL, 0, swept, rates);
        p->is_bounded = !found.cause || found.cause == CAUSE(CONSTRAINT);
    } else {
        next_station(f, &p->next);
    }
    if (is_accepted && !(p->is_bounded && LAP > 1)) {
        memcpy(p->next.seen, p->seen_at_home, sizeof p->next.seen);
    }
}

/* Read the sample x as the plan's tube does. An angle is moved by whole turns, as far as `noise_on`
 * allows for, and an unread state has the value that the tube gave it. */
static void read_as_planned(const filter *f, const plan *p, const real x[], real read[])
{
    EACH_STATE (i) {
        read[i] = is_unread(f, i) ? LO(p->next.seen[i]) : x[i];
        if (!IS_ANGLE(i) || is_within(iv_point(x[i]), p->next.seen[i])) {
            continue;
        }
        const real turned = x[i] - whole_turns(x[i] - middle(p->next.seen[i]));
        if (magnitude(x[i]) <= magnitude(turned) + most_turns(f) * TURN) {
            read[i] = turned;
        }
    }
}

/* Tell whether the plan allows a reading, give or take a fraction of each state's size along it. */
static bool allows(const plan *p, const real read[], real fraction)
{
    bool is_seen = true;
    EACH_STATE (i) {
        const interval seen = p->next.seen[i];
        is_seen = is_seen && is_within(iv_point(read[i]), iv_outward(LO(seen), HI(seen), fraction,
                                                                     fraction * p->size[i]));
    }
    return p->kind != SAFEHOLD_NO_PLAN &&
           (is_seen || (p->kind == SAFEHOLD_LATCHED && !p->is_bounded));
}

/* Offer a plan that is only latched, from `start` and the input u. */
static void offer_latched(filter *f, const real x[], const set *start, bool is_enclosed,
                          bool keeps_latches, const real u[])
{
    const plan *old = &f->backup.plan;
    plan *offer = &f->backup.offer;
    offer->kind = SAFEHOLD_LATCHED;
    offer->is_bounded = is_enclosed;
    EACH_STATE (i) {
        offer->size[i] = larger(magnitude(x[i]), keeps_latches ? old->size[i] : 0);
    }
    copy_set(f, &offer->next, start);
    offer->next.station = keeps_latches ? old->next.station : start->station;
    for (int k = ROWS; keeps_latches && k < ROWS + N_LATCHES; k++) {
        offer->next.centre[k] = old->next.centre[k];
        offer->next.box[k] = iv_point(old->next.centre[k]);
    }
    send_first(f, &offer->next, u);
}

INTERNAL int usable_law(const filter *f, int law)
{
    for (int k = 0; k < LAW_COUNT; k++) {
        if (f->backup.designs[(law + k) % LAW_COUNT].is_usable) {
            return (law + k) % LAW_COUNT;
        }
    }
    return law; /* Not covered: a filter with no usable law takes no step. */
}

INTERNAL status follow_plan(filter *f, const real x[], real u[])
{
    SCRATCH set start;
    backup_state *b = &f->backup;
    real read[N_STATES];
    b->law = b->plan.next.law;
    read_as_planned(f, &b->plan, x, read);
    /* If a reading is off by more than a simulator's own error, an assumption has been broken. If
     * it is not far off, the latches are still of use. */
    const bool keeps_latches = DESIGN->is_usable && allows(&b->plan, read, (real)0.05);
    const bool is_safe =
        keeps_latches && b->plan.kind == SAFEHOLD_ACCEPTED && allows(&b->plan, read, (real)1e-7);
    b->law = keeps_latches ? b->law : usable_law(f, first_law(f, x));
    const bool is_enclosed = start_set(f, x, &start);
    if (!keeps_latches && !latch_at(f, x, &start)) {
        return SAFEHOLD_INVALID;
    }
    const real *given = is_safe || (keeps_latches && !f->settings.computed) ? read : x;
    if (!law_at(f, given, keeps_latches ? &b->plan.next : &start, u)) {
        return SAFEHOLD_INVALID;
    }
    if (is_safe) {
        copy_plan(f, &b->offer, &b->plan);
    } else {
        offer_latched(f, x, &start, is_enclosed, keeps_latches, u);
    }
    advance_plan(f, &b->offer);
    EACH_INPUT (j) {
        b->offer.u[j] = u[j];
        b->offer.better[j] = u[j];
    }
    b->offer.is_followed = true;
    b->offer.is_held_back = true;
    b->offer.lost = 0;
    b->has_offer = true;
    return b->offer.kind == SAFEHOLD_ACCEPTED ? SAFEHOLD_OK : SAFEHOLD_INFEASIBLE;
}

INTERNAL void keep_latches_alone(plan *p)
{
    if (p->kind != SAFEHOLD_NO_PLAN) {
        p->kind = SAFEHOLD_LATCHED;
        p->is_bounded = false;
    }
}

TRIVIAL void forget_plan(filter *f)
{
    f->backup.plan.kind = SAFEHOLD_NO_PLAN;
    f->backup.has_offer = false;
}

/* A period passes with u in force. It should be the input just offered or, if a sample was lost,
 * the last one again, which the plan's tube allows for `drops` times in a row. */
INTERNAL void keep_plan(filter *f, const real u[])
{
    backup_state *b = &f->backup;
    bool is_offered = b->has_offer, is_repeated = b->plan.kind != SAFEHOLD_NO_PLAN;
    EACH_INPUT (j) {
        is_offered = is_offered && u[j] == b->offer.u[j];
        is_repeated = is_repeated && u[j] == b->plan.u[j];
    }
    b->has_offer = false;
    b->plan.lost += b->plan.kind != SAFEHOLD_NO_PLAN;
    if (is_offered) {
        copy_plan(f, &b->plan, &b->offer);
    } else if (is_repeated && b->plan.lost <= f->settings.drops) {
        advance_plan(f, &b->plan);
    } else if (b->plan.lost <= f->settings.drops + 8) {
        keep_latches_alone(&b->plan);
    } else {
        forget_plan(f);
    }
}
