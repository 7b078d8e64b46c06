#include "backup/laws.h"

#include "backup/forms.h"
#include "hold/picard.h"
#include "interval/angles.h"

/* An angle's error jumps at half a turn, which lies between these two. */
#define BEFORE_JUMP ((real)3.1)
#define BEYOND_JUMP ((real)3.2)

#define N_LAW_COLUMNS (N_STATES + N_LATCHES)

typedef safehold_station station;

/* This encloses a function of one number, its slope, and whether it is continuous. */
typedef struct {
    interval value, slope;
    real guard; /* This is NaN if it may jump, and otherwise zero. */
} enclosed;

TRIVIAL const station *station_of(const filter *f, int k)
{
    return &f->backup.stations[IN_USE->first + k];
}

/* Take an angle within half a turn of zero. At a point that gives one number, whichever side of the
 * jump rounding puts it on. Over a range that comes near the jump, it gives all such numbers. */
static enclosed within_half_turn(interval angle, bool is_point)
{
    const real turns = MATH(floor)(middle(angle) / TURN + (real)0.5);
    const interval rest = iv_sub(angle, iv_scale(turns, iv_near(TURN)));
    enclosed out = {rest, iv_point(1), iv_nan_if_unbounded(rest)};
    if (is_point && is_bounded(rest)) {
        out.value = iv(clip(LO(rest), -BEYOND_JUMP, BEYOND_JUMP),
                       clip(HI(rest), -BEYOND_JUMP, BEYOND_JUMP));
    } else if (is_bounded(rest) && !is_within(rest, iv(-BEFORE_JUMP, BEFORE_JUMP))) {
        out.value = iv(-BEYOND_JUMP, BEYOND_JUMP);
        out.guard = NAN;
    }
    return out;
}

/* Enclose how far state i is from a reference. */
static enclosed error_in(int i, interval x, interval reference, bool is_point)
{
    const interval error = iv_sub(x, reference);
    (void)i;
    return IS_ANGLE(i) ? within_half_turn(error, is_point) : (enclosed){error, iv_point(1), 0};
}

/* Cut a function to bounds. One that is unbounded stays so. */
static void cut_to(real lower, real upper, enclosed *a)
{
    const real lo = LO(a->value), hi = HI(a->value);
    if ((lower < lo && hi < upper) || !is_bounded(a->value)) {
        return;
    }
    a->slope = iv(0, hi < lower || lo > upper ? 0 : 1);
    a->value = iv(clip(lo, lower, upper), clip(hi, lower, upper));
}

static void law_errors(const filter *f, const station *at, const interval x[],
                       const interval latch[], bool is_point, enclosed error[])
{
    EACH_STATE (i) {
        const int k = IN_USE->latch_of[i];
        const interval reference = iv_point(at->state[i]);
        error[i] = error_in(i, x[i], k < 0 ? reference : iv_add(reference, latch[k]), is_point);
        cut_to(-IN_USE->most[i], IN_USE->most[i], &error[i]);
    }
}

/* A term whose factor is zero is left out, so that a constant input is exact. */
static interval law_value(const filter *f, const station *at, const enclosed error[],
                          const interval latch[], int j)
{
    interval value = iv_point(at->input[j]);
    EACH_STATE (i) {
        if (at->gain[j][i] != 0) {
            value = iv_add(value, iv_scale(at->gain[j][i], error[i].value));
        }
    }
    for (int k = 0; k < N_LATCHES; k++) {
        if (IN_USE->offset[j][k] != 0) {
            value = iv_add(value, iv_scale(IN_USE->offset[j][k], latch[k]));
        }
    }
    return value;
}

/* Multiply a slope by a number. Each end of the slope is 0 or 1, so this is exact. */
TRIVIAL interval times_slope(real by, interval slope)
{
    return by > 0 ? iv(by * LO(slope), by * HI(slope)) : iv(by * HI(slope), by * LO(slope));
}

INTERNAL void law(const filter *f, int at, const interval x[], const interval *latch,
                  interval value[])
{
    enclosed error[N_STATES];
    law_errors(f, station_of(f, at), x, latch, true, error);
    EACH_INPUT (j) {
        value[j] = law_value(f, station_of(f, at), error, latch, j);
    }
}

INTERNAL void law_slopes(const filter *f, int at, const interval x[], const interval *latch,
                         interval value[], interval slope[], interval guard[])
{
    const station *here = station_of(f, at);
    enclosed error[N_STATES];
    law_errors(f, here, x, latch, false, error);
    EACH_INPUT (j) {
        interval *by_state = &slope[(ptrdiff_t)j * N_LAW_COLUMNS], *by_latch = by_state + N_STATES;
        real may_jump = 0;
        value[j] = law_value(f, here, error, latch, j);
        for (int k = 0; k < N_LATCHES; k++) {
            by_latch[k] = iv_point(IN_USE->offset[j][k]);
        }
        EACH_STATE (i) {
            const int k = IN_USE->latch_of[i];
            by_state[i] = times_slope(here->gain[j][i], error[i].slope);
            if (here->gain[j][i] == 0) {
                continue;
            }
            may_jump += error[i].guard;
            if (k >= 0) {
                by_latch[k] = iv_sub(by_latch[k], by_state[i]);
            }
        }
        guard[j] = iv_point(may_jump);
    }
}

INTERNAL void latch_slopes(const filter *f, int at, const interval x[], interval value[],
                           interval slope[], interval guard[])
{
    const station *here = station_of(f, at);
    enclosed error[N_STATES];
    EACH_STATE (i) {
        error[i] = error_in(i, x[i], iv_point(here->state[i]), LO(x[i]) == HI(x[i]));
    }
    for (int k = 0; k < N_LATCHES; k++) {
        enclosed latch = {iv_point(0), iv_point(1), 0};
        EACH_STATE (i) {
            if (here->latch[k][i] != 0) {
                latch.value = iv_add(latch.value, iv_scale(here->latch[k][i], error[i].value));
                latch.guard += error[i].guard;
            }
        }
        cut_to(IN_USE->lower[k], IN_USE->upper[k], &latch);
        value[k] = latch.value;
        guard[k] = iv_point(latch.guard);
        EACH_STATE (i) {
            slope[k * N_STATES + i] = times_slope(here->latch[k][i], latch.slope);
        }
    }
}

/* An input with no feedback is known exactly, and so cannot make a state drift. */
INTERNAL interval law_range(const filter *f, int j)
{
    const station *only = station_of(f, 0);
    const real size =
        total_size(only->gain[j], N_STATES) + total_size(IN_USE->offset[j], N_LATCHES);
    const real u = clip(only->input[j], f->lower[j], f->upper[j]);
    return LAP == 1 && size == 0 ? as_applied(f, u, u) : f->allowed[j];
}

/* A branch of the tree of first laws is a fork's index, or else -1 less a law's. */
TRIVIAL int root_branch(const filter *f)
{
    return f->backup.fork_count ? 0 : -1;
}

INTERNAL int first_law(const filter *f, const real x[])
{
    int branch = root_branch(f);
    while (branch >= 0) {
        const safehold_fork *fork = &f->backup.forks[branch];
        const int i = fork->state;
        const real read = middle(error_in(i, iv_point(x[i]), iv_point(0), true).value);
        branch = read < fork->at ? fork->below : fork->above;
    }
    return -1 - branch;
}

/* Each fork comes before its branches, so one pass finds all that the box can reach. */
TRIVIAL unsigned first_laws(const filter *f, const interval box[])
{
    bool is_reached[SAFEHOLD_FORKS] = {true};
    unsigned laws = f->backup.fork_count ? 0 : 1;
    for (int k = 0; k < f->backup.fork_count; k++) {
        const safehold_fork *fork = &f->backup.forks[k];
        const interval read = error_in(fork->state, box[fork->state], iv_point(0), false).value;
        const bool goes[] = {!(LO(read) >= fork->at), !(HI(read) < fork->at)};
        for (int side = 0; side < 2 && is_reached[k]; side++) {
            const int branch = side ? fork->above : fork->below;
            if (goes[side] && branch >= 0) {
                is_reached[branch] = true;
            } else if (goes[side]) {
                laws |= 1U << (unsigned)(-1 - branch);
            }
        }
    }
    return laws;
}

/* Enclose how many stations along the lap the system is heading for. Only the angle that turns may
 * be read whole turns away, and that moves this by whole laps. */
static interval along_lap(const filter *f, const interval x[], bool is_point)
{
    const station *first = station_of(f, 0);
    interval angle = iv_sub(x[TURNING], iv_point(first->state[TURNING]));
    EACH_STATE (i) {
        if (IN_USE->lead[i] != 0) {
            const enclosed error = error_in(i, x[i], iv_point(first->state[i]), is_point);
            angle = iv_add(angle, iv_scale(IN_USE->lead[i], error.value));
        }
    }
    return iv_div(iv_scale((real)(TURNS * LAP), angle), iv_near(TURN));
}

/* Give the station that is nearest to a count of them, or the first if that is not a number. */
static int nearest_station(const filter *f, real count)
{
    const real laps = count / (real)LAP;
    const real k = MATH(floor)((laps - MATH(floor)(laps)) * (real)LAP + (real)0.5);
    return k < (real)LAP ? (int)k : 0;
}

INTERNAL int first_station(const filter *f, const real x[])
{
    interval point[N_STATES];
    if (LAP == 1) {
        return 0;
    }
    EACH_STATE (i) {
        point[i] = iv_point(x[i]);
    }
    return nearest_station(f, middle(along_lap(f, point, true)));
}

/* The slack allows for the rounding in `first_station` and here: 16 roundings of a count and of the
 * lap are covered, and there are fewer than 8. */
TRIVIAL int first_stations(const filter *f, const interval box[], int *first)
{
    *first = 0;
    if (LAP == 1) {
        return 1;
    }
    const interval along = along_lap(f, box, false);
    const real slack = (real)0.01 + 8 * ROUNDOFF * (largest_in(along) + (real)LAP);
    const real lowest = MATH(floor)(LO(along) - slack + (real)0.5);
    const real count = MATH(floor)(HI(along) + slack + (real)0.5) - lowest + 1;
    *first = nearest_station(f, lowest);
    return count < (real)LAP ? (int)count : LAP;
}
