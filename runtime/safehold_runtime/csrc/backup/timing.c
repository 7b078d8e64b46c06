#include "backup/timing.h"

static real in_periods(const filter *f, real seconds)
{
    const real count = seconds / f->settings.period;
    const real whole = MATH(floor)(count + (real)0.5);
    /* A whole count may be off by 4 roundings: those of the two settings as they were written, of
     * their sum with the jitter, and of the quotient. This takes up to 8 for none. */
    return magnitude(count - whole) <= 4 * ROUNDOFF * whole ? whole : count;
}

/* Add the phase between two times, unless they are the same but for rounding. */
static void add_phase(filter *f, real from, real to, real soonest, real latest, real pieces)
{
    const backup_state *b = &f->backup;
    const real span = (to - from) * f->settings.period;
    const real during = (from + to) / 2;
    const int k = DESIGN->phases;
    if (span < b->slip / 4) {
        return;
    }
    DESIGN->phase[k].pieces = (int)MATH(ceil)(pieces * (to - from));
    DESIGN->phase[k].span = span / (real)DESIGN->phase[k].pieces;
    DESIGN->phase[k].youngest = (int)MATH(ceil)(soonest - during);
    DESIGN->phase[k].oldest = (int)MATH(ceil)(latest - during) + f->settings.drops;
    DESIGN->phases++;
}

INTERNAL bool find_phases(filter *f, real pieces)
{
    backup_state *b = &f->backup;
    const real soonest = in_periods(f, f->settings.delay);
    const real latest = in_periods(f, f->settings.delay + f->settings.jitter);
    const real may_act = soonest - MATH(floor)(soonest), must_act = latest - MATH(floor)(latest);
    const real cut[] = {0, smaller(may_act, must_act), larger(may_act, must_act), 1};
    const int oldest = (int)MATH(ceil)(latest) + f->settings.drops;
    b->oldest = f->settings.jitter > 0 && oldest < 1 ? 1 : oldest;
    b->rows = SLOT(b->oldest + 1, 0);
    b->stride = PADDED(b->rows);
    /* `slip` bounds the error in a piece's span, and covers 32 (oldest + 2) roundings of a period.
     * Two phases that are left out take half of that. The two cuts have 1 and 2 roundings of up to
     * `oldest` periods, and the span has 3 of its own, which is 3 oldest + 3. */
    b->slip = 16 * ROUNDOFF * (real)(b->oldest + 2) * f->settings.period;
    /* A sample is taken by the time latest - soonest, and before its own input acts. `soonest` and
     * `latest` may be off by 9 and 10 roundings, so the difference below by 29, and 32 are
     * covered. */
    const real rounding = 16 * ROUNDOFF * latest * (real)(soonest < latest);
    b->youngest_at_sample = (int)larger(MATH(ceil)(2 * soonest - latest - rounding), 1);
    b->usual_age = (int)((soonest + latest + 1) / 2);
    DESIGN->phases = 0;
    for (int k = 0; k < 3; k++) {
        add_phase(f, cut[k], cut[k + 1], soonest, latest, pieces);
    }
    return b->stride <= ROWS;
}

TRIVIAL ages ages_at_sample(const filter *f)
{
    return (ages){f->backup.youngest_at_sample, f->backup.oldest};
}
