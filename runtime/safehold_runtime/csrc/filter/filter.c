#include "filter/filter.h"

#include <stddef.h>

#include "interval/arithmetic.h"

#if !HAS_MEMORY /* Otherwise hold/memory.c has these. */
void safehold_reset(filter *f, const real held[])
{
    (void)f;
    (void)held;
}

void safehold_keep(filter *f, const real u[])
{
    (void)f;
    (void)u;
}

void safehold_include_in_flight(filter *f, const real u[])
{
    (void)f;
    (void)u;
}
#endif

/* Set up the sample's rows, and let the mode find u. */
STAGE status filtered(deciding_filter *f, const real x[], const real target[], real period,
                      real u[])
{
    MATRIX_STORAGE problem q;
    q.f = f;
    q.lower = f->lower;
    q.upper = f->upper;
    q.count = N_SAMPLE_ROWS;
    (void)x;
    (void)period;
#if N_SAMPLE_ROWS
    real push[N_UNKNOWNS] = {0};
    sample_rows(f, x, q.gain, q.bound, push);
    for (int i = 0; i < q.count; i++) {
        q.safety_bound[i] = q.bound[i];
#if SPARSE
        q.start[i] = START_IN_ROWS[i];
#endif
    }
    if (!MODE_BACKUP && !rows_are_finite(&q)) { /* Mode `backup` can still follow its plan. */
        return SAFEHOLD_INVALID;
    }
#else
    q.bound[0] = 0; /* There are no rows, but gcc warns of an array that was never written. */
    if (MODE_BACKUP) {
        q.gain[0][0] = 0;
    }
#endif
#if MODE_HOLD
    return hold(f, x, target, period, &q, u);
#elif MODE_BACKUP
    return backup(f, x, target, &q, u);
#else
    const fit quality = solve(&q, target, u);
#if HAS_PUSH
    for (int j = 0; j < N_INPUTS; j++) {
        u[j] += push[j];
    }
#endif
    return quality == MET ? SAFEHOLD_OK : SAFEHOLD_INFEASIBLE;
#endif
}

INTERNAL status decide(deciding_filter *f, const real x[], const real desired[], real period,
                       real u[])
{
    const bool is_usable = all_finite(desired, N_INPUTS);
    real target[N_UNKNOWNS] = {0}, found[N_UNKNOWNS];
    for (int j = 0; j < N_INPUTS; j++) {
        target[j] = is_usable ? desired[j] : f->fallback[j];
    }
    if (N_UNKNOWNS > 1) {
        within_reach(target);
    }
#if MODE_BACKUP
    f->backup.has_offer = false;
#endif
    if (f->has_sound_arithmetic && all_finite(x, N_STATES)) {
        copy(found, f->fallback);
        status result = filtered(f, x, target, period, found);
#if MODE_HOLD
        /* New timing may let the last input act for longer than it was shown to be safe. A compact
         * filter has no code to check that, and takes it to be unsafe. */
        if (result == SAFEHOLD_OK && f->has_gap && (IS_COMPACT || !covers_gap(f, x))) {
            result = SAFEHOLD_INFEASIBLE;
        }
#endif
        for (int j = 0; j < N_INPUTS; j++) {
            u[j] = found[j];
        }
        if (result != SAFEHOLD_INVALID && all_finite(u, N_INPUTS)) {
            return is_usable ? result : SAFEHOLD_INVALID;
        }
    }
    for (int j = 0; j < N_INPUTS; j++) {
        u[j] = f->fallback[j];
    }
    return SAFEHOLD_INVALID;
}

status safehold_step(filter *f, const real x[], const real desired[], real u[])
{
    real nominal[N_INPUTS];
    if (!desired) {
        safehold_nominal(f, x, nominal);
    }
    const status result = decide(f, x, desired ? desired : nominal, f->settings.period, u);
    safehold_keep(f, u);
    return result;
}

INTERNAL bool derive(filter *f, bool is_new)
{
    (void)is_new;
    f->has_sound_arithmetic = arithmetic_is_sound();
    bool usable = f->has_sound_arithmetic && f->settings.alpha > 0 && f->settings.epsilon > 0;
    ranges(f);
    constants(f, f->k);
    f->small = small_input(f);
    for (int j = 0; j < N_INPUTS; j++) {
        usable = usable && f->lower[j] <= f->fallback[j] && f->fallback[j] <= f->upper[j];
    }
#if WEIGHTED
    for (int j = 0; j < N_UNKNOWNS; j++) {
        usable = usable && f->weight[j] > 0;
    }
#endif
    usable = usable && all_finite(f->k, N_CONSTANTS);
#if MODE_HOLD
    usable = usable && configure_hold(f, is_new);
#elif MODE_BACKUP
    usable = usable && configure_backup(f);
#endif
    return usable;
}

bool safehold_configure(filter *f)
{
    return derive(f, false);
}
