#include "hold/enclosure.h"

INLINE real longest_hold(const filter *f, real period)
{
    return period * (real)(f->settings.drops + 1) + f->settings.jitter;
}

INLINE void guess_region_rate(const filter *f, interval rate[])
{
    for (int i = 0; i < N_STATES; i++) {
        rate[i] = f->region_rate[i];
    }
}

/* Grow a guess at the rates from zero until it passes Picard's test. The last guess is the region's
 * rates, since a proof cannot tell how many of the others a given state would need. */
INLINE bool grow_rate(const filter *f, const interval start[], const interval inputs[], real span,
                      interval box[], interval rate[])
{
    for (int i = 0; i < N_STATES; i++) {
        rate[i] = iv_point(0);
    }
    int tries = N_STATES + 24;
    while (!picard(f, start, inputs, span, box, rate)) {
        tries--;
        if (tries <= 0) {
            if (!IS_PROVABLE || tries < 0 || !f->has_region_rate) {
                return false;
            }
            guess_region_rate(f, rate);
        }
    }
    return true;
}

INTERNAL bool enclose(const filter *f, const interval start[], const interval inputs[], real span,
                      bool from_region, int refinements, interval box[], interval rate[])
{
    bool is_valid = false;
    if (from_region && f->has_region_rate) {
        /* The region's rates pass the test at once, and tighten by one integration at a time. */
        guess_region_rate(f, rate);
        is_valid = picard(f, start, inputs, span, box, rate);
        refinements = CHAIN > 2 ? CHAIN - 1 : 1;
    }
    if (!is_valid && !grow_rate(f, start, inputs, span, box, rate)) {
        return false;
    }
    for (;; refinements--) {
        sweep(f, start, rate, span, box);
        if (!refinements) {
            return true;
        }
        motion(f, box, inputs, f->d, rate);
    }
}

INTERNAL void move(const filter *f, interval start[], const interval rate[], real span)
{
    for (int i = 0; i < N_STATES; i++) {
        start[i] = floored(f, i, iv_add(start[i], iv_scale(span, rate[i])));
    }
}

TRIVIAL interval with_rest(const filter *f, int state, interval side, interval rate)
{
    const bool may_rest = HAS_FLOORS && LO(side) <= HI(f->floors[state]);
    return may_rest ? iv(LO(rate), larger(0, HI(rate))) : rate;
}

/* Bound the rates from anywhere in the region, through the delay and the longest hold. */
STAGE bool find_region_rate(filter *f, const interval region[])
{
    const safehold_settings *s = &f->settings;
    interval start[N_STATES], box[N_STATES], inputs[N_INPUTS];
    for (int i = 0; i < N_STATES; i++) {
        box[i] = region[i];
    }
    for (int j = 0; j < N_INPUTS; j++) {
        inputs[j] = as_applied(f, LO(WORKING(f, j)), HI(WORKING(f, j)));
    }
    for (int left = f->delay_periods; left >= 0; left--) {
        const real span = left ? s->period : longest_hold(f, s->period);
        for (int i = 0; i < N_STATES; i++) {
            start[i] = box[i];
        }
        if (!enclose(f, start, inputs, span, false, 1, box, f->region_rate)) {
            return false;
        }
    }
    return true;
}

#if ALL_LIMITED

INTERNAL void bound_region(filter *f, const interval region[])
{
    if (IS_PROVABLE) {
        f->has_region_rate = false; /* The old rates may not serve as the last guess. */
    }
    f->has_region_rate = find_region_rate(f, region);
#if FINDS_SPEED
    const real span = HOLDS_TO_CROSS * longest_hold(f, f->settings.period);
    f->is_slow = f->has_region_rate;
    for (int i = 0; i < N_STATES; i++) {
        const interval rate = f->region_rate[i];
        if ((HI(rate) - LO(rate)) * span > HI(region[i]) - LO(region[i])) {
            f->is_slow = false;
        }
    }
#endif
}

#else

/* Return the size of input j that could take some state across the region in one hold. */
INTERNAL real crossing_input(const filter *f, const interval region[], int j)
{
    const real longest = longest_hold(f, f->settings.period);
    interval inputs[N_INPUTS], rate[N_STATES];
    real least = INFINITY;
    for (int k = 0; k < N_INPUTS; k++) {
        inputs[k] = k == j ? iv(-VAST_INPUT, VAST_INPUT) : iv_point(0);
    }
    motion(f, region, inputs, f->d, rate);
    for (int i = 0; i < N_STATES; i++) {
        const real width = HI(region[i]) - LO(region[i]);
        const real size = width / longest * VAST_INPUT / (HI(rate[i]) - LO(rate[i]));
        if (0 < size && size < least) {
            least = size;
        }
    }
    return least < VAST_INPUT / 1000 ? least : 1;
}

/* Each open side is closed at the crossing input, and then at a quarter of the last, until the
 * region's motion can be bounded. If none of eight will do, the widest stays. */
INTERNAL void bound_region(filter *f, const interval region[])
{
    real crossing[N_INPUTS];
    for (int j = 0; j < N_INPUTS; j++) {
        crossing[j] = crossing_input(f, region, j);
    }
    f->has_region_rate = false;
    for (int k = 0; k <= 8 && !f->has_region_rate; k++) {
        for (int j = 0; j < N_INPUTS; j++) {
            const real lo = f->lower[j], hi = f->upper[j];
            const real size = MATH(ldexp)(crossing[j], -2 * (k % 8));
            f->working[j] = iv(lo > -INFINITY ? lo : smaller(hi, 0) - size,
                               hi < INFINITY ? hi : larger(lo, 0) + size);
        }
        f->has_region_rate = find_region_rate(f, region);
    }
}

#endif
