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

static inline void ranges(const plant *f, const taken_step *step, real middle, real width, interval box[],
                          interval velocity[])
{
    for (int i = 0; i < N_STATES; i++) {
        ranges_near(step->curve[i], middle, width / 2, &box[i], &velocity[i]);
        box[i] = iv(larger(box[i].lo, f->floors[i]), larger(box[i].hi, f->floors[i]));
    }
}

static inline void state_at(const plant *f, const taken_step *step, real share, real x[])
{
    for (int i = 0; i < N_STATES; i++) x[i] = larger(value(step->curve[i], share), f->floors[i]);
}

static void search(plant *f, const taken_step *step, real left, const real h_left[], real right,
                   const real h_right[], int depth)
{
    const real middle = (left + right) / 2, width = right - left, t = step->start + middle * step->length;
    interval box[N_STATES], velocity[N_STATES], heights[N_BARRIERS], slopes[N_BARRIERS];
    real x[N_STATES], h[N_BARRIERS];
    bool may_be_lower = false, may_be_unsafe = false;
    ranges(f, step, middle, width, box, velocity);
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
    state_at(f, step, middle, x);
    visit(f, t, x, h);
    search(f, step, left, h_left, middle, h, depth + 1);
    search(f, step, middle, h, right, h_right, depth + 1);
}

static void note_exit(region_exit *e, real t, real found)
{
    if (!e->count++ || t < e->first) e->first = t, e->value = found;
    e->last = larger(e->last, t);
}

static void visit_region(plant *f, real t, const real x[], real room[])
{
    rooms(f, x, room);
    for (int i = 0; i < N_INEQUALITIES; i++)
        if (!(room[i] >= -f->room_margins[i])) note_exit(&f->exits[N_STATES + i], t, room[i]);
}

static void search_region(plant *f, const taken_step *step, real left, const real at_left[], real right,
                          const real at_right[], int depth)
{
    const real middle = (left + right) / 2, width = right - left;
    interval box[N_STATES], velocity[N_STATES], bound[N_INEQUALITIES + 1], slope[N_INEQUALITIES + 1];
    real x[N_STATES], room[N_INEQUALITIES + 1];
    bool may_leave = false;
    ranges(f, step, middle, width, box, velocity);
    room_bounds(f, box, velocity, bound, slope);
    for (int i = 0; i < N_INEQUALITIES; i++) {
        const real least = -f->room_margins[i];
        may_leave |= at_left[i] >= least && at_right[i] >= least &&
                     lower_bound(bound[i], slope[i], at_left[i], at_right[i], width) < least;
    }
    if (!may_leave || f->nodes == 0 || depth == DEEPEST) return;
    f->nodes--;
    state_at(f, step, middle, x);
    visit_region(f, step->start + middle * step->length, x, room);
    search_region(f, step, left, at_left, middle, room, depth + 1);
    search_region(f, step, middle, room, right, at_right, depth + 1);
}

static void check_region(plant *f, const taken_step *step)
{
    for (int i = 0; i < N_STATES; i++) {
        const real margin = f->margins[i] != 0 ? f->margins[i] : H_TOLERANCE * smaller(f->now.largest[i], 1);
        const real lo = f->lower[i] - margin, hi = f->upper[i] + margin;
        real t = f->now.t, x = f->now.x[i];
        const real share = step && lo <= x && x <= hi ? turn_outside(step->curve[i], lo, hi) : 0;
        if (share > 0) t = step->start + share * step->length, x = larger(value(step->curve[i], share), f->floors[i]);
        if (x < lo || x > hi) note_exit(&f->exits[i], t, x);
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
    if (N_INEQUALITIES == 0) return;
    real rooms_before[N_INEQUALITIES + 1];
    memcpy(rooms_before, f->rooms, sizeof rooms_before);
    visit_region(f, f->now.t, f->now.x, f->rooms);
    f->nodes = REGION_NODES;
    search_region(f, step, 0, rooms_before, 1, f->rooms, 0);
}
