#include "backup/backup.h"

#include "backup/design.h"
#include "backup/offer.h"
#include "hold/memory.h"
#include "qp/qp.h"

/* While a law holds the input back, a rival is tried in one step of this many, on average. */
#define STEPS_FOR_RIVAL 3
#define MOST_CREDIT (STEPS_FOR_RIVAL * (LAW_COUNT + 1))

/* Give the work that one law may use. It leaves a quarter to any others. */
static int work_for_law(const filter *f)
{
    return f->backup.work_left - (LAW_COUNT > 1 ? f->backup.work_left / 4 : 0);
}

/* Let other laws try for a better offer than the one `in_charge` has made. All of them may if there
 * is no offer or no plan in force. Otherwise they take turns, as `credit` allows. That is earned in
 * every step, so they come in a row when the input is first held back. Where it is not held back,
 * only spare credit is spent, on a rival that would do the same with less work. */
static void try_rivals(filter *f, const real x[], const real target[], const real wanted[],
                       problem *q, int in_charge, int *rival, int *credit)
{
    for (int k = 0; k < LAW_COUNT && LAW_COUNT > 1; k++) {
        backup_state *b = &f->backup;
        const bool is_free = b->has_offer && !b->offer.is_held_back;
        const bool is_needed = !b->has_offer || (b->plan.kind != SAFEHOLD_ACCEPTED && !is_free);
        if (!is_needed && (*credit < (is_free ? MOST_CREDIT : STEPS_FOR_RIVAL))) {
            return;
        }
        *rival = (*rival + 1) % LAW_COUNT;
        b->law = *rival;
        if (*rival == in_charge || !DESIGN->is_usable) {
            continue;
        }
        const int work = work_for_law(f), less_work = (f->settings.work - b->work_left) * 2 / 3;
        find_plan(f, x, target, wanted, q, true, is_free && less_work < work ? less_work : work);
        if (!is_needed) {
            *credit -= is_free ? 2 * STEPS_FOR_RIVAL : STEPS_FOR_RIVAL;
            return;
        }
    }
}

INTERNAL status backup(filter *f, const real x[], const real target[], problem *q, real u[])
{
    backup_state *b = &f->backup;
    real wanted[N_UNKNOWNS];
    status result = SAFEHOLD_OK;
    if (!b->is_usable) {
        return SAFEHOLD_INVALID;
    }
    const bool has_plan = b->plan.kind != SAFEHOLD_NO_PLAN;
    const int in_charge = usable_law(f, has_plan ? b->plan.next.law : first_law(f, x));
    const int pressed = has_plan ? b->plan.pressed : 0;
    int rival = has_plan ? b->plan.rival : in_charge;
    int credit = has_plan && b->plan.credit < MOST_CREDIT ? b->plan.credit + 1 : MOST_CREDIT;
    memset(b->is_active, 0, sizeof b->is_active);
    b->refusal = FOUND(UNBOUNDED, 0);
    b->work_left = f->settings.work;
    b->has_offer = false;
    b->law = in_charge;
    if (rows_are_finite(q) && project(q, N_HARD, q->bound, target, wanted)) {
        find_plan(f, x, target, wanted, q, false, work_for_law(f));
        if (LAW_COUNT > 1 && !b->has_offer && b->plan.kind != SAFEHOLD_ACCEPTED) {
            /* As a rival, it tries its own input. */
            find_plan(f, x, target, wanted, q, true, work_for_law(f));
        }
        try_rivals(f, x, target, wanted, q, in_charge, &rival, &credit);
    } else {
        b->refusal = FOUND(CONSTRAINT, -1);
    }
    b->offer.is_followed = !b->has_offer;
    if (b->has_offer) {
        memcpy(u, b->offer.u, sizeof b->offer.u);
    } else {
        result = follow_plan(f, x, u);
    }
    b->offer.lost = 0;
    b->offer.rival = (short)rival;
    b->offer.credit = (short)credit;
    b->offer.pressed =
        b->offer.is_held_back ? pressed + (pressed < 6 * STALL) : pressed - !!pressed;
    return result;
}

/* Numbers are compared by their bits, so that a difference of any kind counts as a change. */
static bool has_same_bits(const void *a, const void *b, size_t size)
{
    return memcmp(a, b, size) == 0;
}

/* Tell whether all that a plan rests on is as it was when the home was designed. */
static bool is_unchanged(const filter *f)
{
    const backup_state *b = &f->backup;
    const safehold_settings *now = &f->settings, *then = &b->designed.settings;
    bool is_same = now->period == then->period && now->delay == then->delay &&
                   now->jitter == then->jitter && now->drops == then->drops &&
                   now->rounding == then->rounding && now->computed == then->computed;
    EACH_STATE (i) {
        is_same = is_same && now->noise[i] == then->noise[i];
    }
    return is_same && b->is_usable &&
           has_same_bits(&f->parameters, &b->designed.parameters, sizeof f->parameters) &&
           has_same_bits(b->start, b->designed.start, sizeof b->start) &&
           has_same_bits(b->gains, b->designed.gains, sizeof b->gains);
}

/* Design the home of the law in use, and return what is wrong with it. A home that breaks a barrier
 * at this rest may keep them all at another. An orbit has no centre at which to take a state that
 * `is_unread`. */
static finding design_law(filter *f)
{
    find_phases(f, 1);
    DESIGN->at_rest = LAP > 1 && is_unread(f, N_STATES - 1) ? FOUND(UNDEFINED_LAW, 0) : design(f);
    DESIGN->is_usable = !DESIGN->at_rest.cause || DESIGN->at_rest.cause == CAUSE(BARRIER);
    return DESIGN->at_rest;
}

INTERNAL bool configure_backup(filter *f)
{
    backup_state *b = &f->backup;
    real region[N_STATES][2];
    const int remembered = in_flight(f);
    if (f->settings.work > 0 && is_unchanged(f)) {
        return true;
    }
    keep_latches_alone(&b->plan);
    b->law = 0;
    b->is_usable = false;
    b->has_offer = false;
    b->at_rest = FOUND(NOTHING, 0);
    b->designed.settings = f->settings;
    b->designed.parameters = f->parameters;
    memcpy(b->designed.start, b->start, sizeof b->start);
    memcpy(b->designed.gains, b->gains, sizeof b->gains);
    if (!(f->settings.work > 0 && configure_motion(f, region) && find_phases(f, 1))) {
        return false;
    }
    reconfigure(f, remembered);
    for (int law = 0; law < LAW_COUNT; law++) {
        b->law = law;
        const finding found = design_law(f);
        if (!b->is_usable || !found.cause) {
            b->at_rest = found;
        }
        b->is_usable = b->is_usable || DESIGN->is_usable;
    }
    return b->is_usable;
}
