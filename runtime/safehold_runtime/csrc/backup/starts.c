#include "backup/starts.h"

#include "backup/plan.h"
#include "hold/picard.h"

/* Enclose in `seen` a first reading that may be noisy, late, or lost as often as `drops` allows.
 * `error` bounds its distance from centre + C lambda. */
static bool bound_first_reading(const filter *f, const set *z, const interval inputs[],
                                interval seen[], real error[])
{
    /* The slip covers the 3 roundings here. */
    const real late =
        f->settings.jitter + (real)f->settings.drops * f->settings.period + f->backup.slip;
    interval swept[N_STATES], rate[N_STATES];
    EACH_STATE (i) {
        rate[i] = iv_point(0);
    }
    if (!enclose_from(f, z->box, inputs, late, swept, rate)) {
        return false;
    }
    EACH_STATE (i) {
        const real noise = noise_on(f, i, swept[i]);
        seen[i] = iv(LO(widened(f, LO(swept[i]), noise)), HI(widened(f, HI(swept[i]), noise)));
        error[i] = z->loose[i] + noise + late * largest_in(rate[i]);
        /* The link changes the state, within `seen`, by that fraction. 8 roundings are spare. */
        error[i] += (f->settings.rounding + 4 * ROUNDOFF) * largest_in(seen[i]);
    }
    return true;
}

/* Make each latch a linear function of the start, by the mean-value theorem over `seen`. What that
 * leaves unknown is a column of its own, which is constant in time as the latch is. If its plain
 * bounds are narrower, or it may jump, that column is all of it. */
static bool latch_over_box(const filter *f, set *z, columns *c, int station, const interval seen[],
                           const real error[])
{
    interval point[N_STATES], slope[N_LATCH_SLOPES + 1];
    interval at_centre[N_LATCHES + 1], value[N_LATCHES + 1], guard[N_LATCHES + 1];
    EACH_STATE (i) {
        point[i] = iv_point(z->centre[i]);
    }
    latch_slopes(f, station, point, at_centre, slope, guard);
    latch_slopes(f, station, seen, value, slope, guard);
    for (int k = 0; k < N_LATCHES; k++) {
        form row;
        real remainder = iv_nan_if_unbounded(guard[k]), from_errors = 0;
        real terms = magnitude(middle(at_centre[k]));
        if (!is_bounded(value[k])) {
            return false;
        }
        clear_form(&row);
        EACH_SLOPE (t, LATCH, k) {
            const int i = LATCH_COLUMNS[t];
            const real by = middle(slope[t]);
            add_term(&row, i, by);
            remainder += farthest_from(by, slope[t]) * farthest_from(z->centre[i], seen[i]);
            from_errors += magnitude(by) * error[i];
            terms += magnitude(by) * largest_in(seen[i]);
        }
        z->box[ROWS + k] = value[k];
        if (remainder <= half_width(value[k])) {
            combine(&COLUMN(c, ROWS + k, 0), c->at, c->stride, &row, row.count);
            z->centre[ROWS + k] = middle(at_centre[k]);
            /* There are 5 roundings in an error, n in their sum and 3 here, and 2 T + 8 are
             * covered. */
            COLUMN(c, ROWS + k, N_STATES + k) =
                (remainder + from_errors + law_rounding(terms, at_centre[k])) * (1 + SUM_ERROR);
        } else {
            z->centre[ROWS + k] = middle(value[k]);
            COLUMN(c, ROWS + k, N_STATES + k) = half_width(value[k]);
        }
    }
    return true;
}

/* Make the set of the starts, with a column for each state that is not boxed. */
static void start_box(const filter *f, const interval box[], const interval inputs[], set *z,
                      columns *c)
{
    EACH_ROW (i) {
        z->box[i] = i < N_STATES ? floored(f, i, box[i]) : inputs[INPUT_OF(i)];
    }
    take_boxes(f, z);
    clear_columns(f, c, N_STATES + N_LATCHES, true);
    EACH_STATE (i) {
        z->rate[i] = iv_point(0);
        if (!z->is_boxed[i]) {
            COLUMN(c, i, i) = z->loose[i];
            z->loose[i] = 0;
        }
    }
}

/* Enclose the motion under the law in use, from each station at which it may take over. If the
 * first samples are lost it takes over that much later, which is as if it began that many stations
 * back. */
static finding prove_law(const filter *f, const interval box[], const interval inputs[], search *s)
{
    SCRATCH set z;
    SCRATCH columns c;
    interval seen[N_STATES];
    real error[N_STATES];
    const int work = s->work, delays = LAP > 1 ? f->settings.drops + 1 : 1;
    int first;
    finding found = FOUND(NOTHING, 0);
    start_box(f, box, inputs, &z, &c);
    if (!bound_first_reading(f, &z, inputs, seen, error)) {
        return FOUND(UNBOUNDED, 0);
    }
    const int stations = first_stations(f, seen, &first);
    for (int k = 0; k < stations * delays && !found.cause; k++) {
        const int station = (first + k / delays) % LAP;
        start_box(f, box, inputs, &z, &c);
        z.station = (station + (LAP - 1) * (k % delays)) % LAP;
        if (!latch_over_box(f, &z, &c, station, seen, error)) {
            return FOUND(UNDEFINED_LAW, 0);
        }
        s->work = work;
        found = sample(f, &z, &c);
        found = found.cause ? found : enclose_to_home(f, &z, &c, NULL, s);
    }
    return found;
}

/* Give a bit for each law that may be the first at a reading from the box. The laws differ in how
 * much an angle's noise allows for rounding, so this asks under each. */
static unsigned laws_to_prove(filter *f, const interval box[], const interval inputs[])
{
    SCRATCH set z;
    SCRATCH columns c;
    interval seen[N_STATES];
    real error[N_STATES];
    unsigned laws = 0;
    for (int law = 0; law < LAW_COUNT; law++) {
        f->backup.law = law;
        start_box(f, box, inputs, &z, &c);
        laws |= bound_first_reading(f, &z, inputs, seen, error) ? first_laws(f, seen) : ~0U;
    }
    return laws;
}

INTERNAL finding prove_starts(filter *f, const interval box[], const real held[], search *s)
{
    interval inputs[N_INPUTS];
    const int work = s->work;
    finding found = FOUND(NOTHING, 0);
    EACH_INPUT (j) {
        inputs[j] = widened(f, held[j], 0);
    }
    const unsigned laws = laws_to_prove(f, box, inputs);
    for (int law = 0; law < LAW_COUNT && !found.cause; law++) {
        if ((laws >> (unsigned)law) & 1U) {
            f->backup.law = usable_law(f, law);
            s->work = work;
            found = prove_law(f, box, inputs, s);
        }
    }
    return found;
}
