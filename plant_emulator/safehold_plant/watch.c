/* The twin of watch.py, which explains the method. */

typedef struct { quartic *curve; real start, length; } taken_step;

static void visit(plant *f, real t, const real x[], real h[])
{
    barriers(f, x, h);
    for (int b = 0; b < N_BARRIERS; b++) {
        if (!(h[b] > -INFINITY)) f->is_defined = false;
        else if (h[b] < f->minima[b].h) f->minima[b].h = h[b], f->minima[b].t = t;
    }
}

static inline real lower_bound(interval h, interval slope, real left, real right, real width)
{
    const real down = slope.lo, up = slope.hi;
    if (iv_nan_if_unbounded(h) != 0) return -INFINITY;
    if (iv_nan_if_unbounded(slope) != 0) return h.lo;
    if (down >= 0 || up <= 0) return larger(smaller(left, right), h.lo);
    return larger((up * left - down * right + down * up * width) / (up - down), h.lo);
}

static void search(plant *f, const taken_step *step, real left, const real h_left[], real right,
                   const real h_right[], int depth)
{
    const real middle = (left + right) / 2, width = right - left, t = step->start + middle * step->length;
    interval box[N_STATES], velocity[N_STATES], heights[N_BARRIERS], slopes[N_BARRIERS];
    real x[N_STATES], h[N_BARRIERS];
    bool may_be_lower = false, may_be_unsafe = false;
    for (int i = 0; i < N_STATES; i++) {
        ranges_near(step->curve[i], middle, width / 2, &box[i], &velocity[i]);
        box[i] = iv(larger(box[i].lo, f->floors[i]), larger(box[i].hi, f->floors[i]));
    }
    bounds(f, box, velocity, heights, slopes);
    for (int b = 0; b < N_BARRIERS; b++) {
        const real lowest = lower_bound(heights[b], slopes[b], h_left[b], h_right[b], width);
        const real least = f->minima[b].h, tolerance = f->tolerances[b];
        if (lowest >= least) continue;
        const real precision = smaller(0.1 * tolerance + 1e-3 * magnitude(least), 10 * tolerance);
        if (lowest < least - larger(precision, 8 * ROUNDOFF * magnitude(least)))
            may_be_lower = true, may_be_unsafe = may_be_unsafe || lowest < -tolerance;
    }
    if (!(may_be_unsafe || (may_be_lower && f->nodes > MOST_NODES))) return;
    if (f->nodes == 0 || depth == DEEPEST) {
        if (may_be_unsafe) f->unbounded_at = smaller(f->unbounded_at, t);
        return;
    }
    f->nodes--;
    for (int i = 0; i < N_STATES; i++) x[i] = larger(value(step->curve[i], middle), f->floors[i]);
    visit(f, t, x, h);
    search(f, step, left, h_left, middle, h, depth + 1);
    search(f, step, middle, h, right, h_right, depth + 1);
}

static void check_region(plant *f, const taken_step *step)
{
    for (int i = 0; i < N_STATES; i++) {
        region_exit *e = &f->exits[i];
        const real margin = f->margins[i] != 0 ? f->margins[i] : H_TOLERANCE * smaller(f->now.largest[i], 1);
        const real lo = f->lower[i] - margin, hi = f->upper[i] + margin;
        real t = f->now.t, x = f->now.x[i];
        const real share = step && lo <= x && x <= hi ? turn_outside(step->curve[i], lo, hi) : 0;
        if (share > 0) t = step->start + share * step->length, x = larger(value(step->curve[i], share), f->floors[i]);
        if (!(x < lo || x > hi)) continue;
        if (!e->count++) e->first = t, e->value = x;
        e->last = t;
    }
}

static void follow(plant *f, const taken_step *step)
{
    real before[N_BARRIERS];
    memcpy(before, f->h, sizeof before);
    visit(f, f->now.t, f->now.x, f->h);
    f->nodes = 2 * MOST_NODES;
    search(f, step, 0, before, 1, f->h, 0);
    check_region(f, step);
}
