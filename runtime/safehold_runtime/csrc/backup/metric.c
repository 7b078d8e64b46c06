#include "backup/metric.h"

#include "backup/home.h"

INTERNAL real input_range(const filter *f, int j, real usual)
{
    const real range = f->upper[j] - f->lower[j];
    return range < INFINITY ? range : 2 * larger(magnitude(usual), 1);
}

static inline bool is_free_row(const filter *f, int i)
{
    return i < N_STATES && DESIGN->home.is_free[i];
}

/* Find the multiple of `probe` that stays well within `noise` in each state that has any. */
static real probe_scale(const filter *f, const real noise[], const real probe[])
{
    real scale = INFINITY;
    EACH_STATE (i) {
        const real ratio = AT(noise, i, i) / AT(probe, i, i);
        const bool is_above_rounding = ratio > square(3000 * ROUNDOFF);
        if (!is_free_row(f, i) && is_above_rounding) {
            scale = smaller(scale, ratio / 4);
        }
    }
    return scale < INFINITY ? scale : (real)1e-6;
}

/* Estimate the square of each row's usual size at rest. That comes from noise and disturbances,
 * from a small probing error in each input, and from the curvature over the sizes that those
 * give. */
static void usual_sizes(const filter *f, const set *rest, const real map[], real size[])
{
    SCRATCH real noise[ROWS * ROWS], probe[ROWS * ROWS];
    SCRATCH set z;
    SCRATCH linear l;
    const real decay = DESIGN->home.decay;
    interval swept[N_STATES], rates[N_STATES];
    copy_set(f, &z, rest);
    clear_matrix(f, noise);
    clear_matrix(f, probe);
    if (move_for_period(f, &z, NULL, 0, swept, rates)) {
        copy_matrix(f, noise, z.shape);
    }
    EACH_INPUT (j) {
        AT(probe, SLOT(0, j), SLOT(0, j)) = square(input_range(f, j, rest->centre[SLOT(0, j)]));
    }
    solve_lyapunov(f, noise, map, 1, decay);
    solve_lyapunov(f, probe, map, 1, decay);
    const real scale = probe_scale(f, noise, probe);

    copy_set(f, &z, rest);
    EACH_ROW (i) {
        size[i] = (AT(noise, i, i) + scale * AT(probe, i, i)) / (1 - decay);
        z.box[i] = about(z.centre[i], is_free_row(f, i) ? 0 : MATH(sqrt)(size[i]));
    }
    real *curved = noise;
    clear_matrix(f, curved);
    if (linearise(f, &z, NULL, (ages){0, 0}, 0, &l)) {
        EACH_STATE (i) {
            AT(curved, i, i) = square(f->settings.period * l.remainder[i]);
        }
    }
    solve_lyapunov(f, curved, map, 1, decay);
    EACH_ROW (i) {
        const real negligible = 1000 * (ROUNDOFF * magnitude(rest->centre[i]) + LEAST);
        size[i] += AT(curved, i, i) / (1 - decay);
        if (!(size[i] > square(negligible))) {
            size[i] = scale * square(larger(magnitude(rest->centre[i]), 1));
        }
        if (i < N_STATES) {
            size[i] += square(f->settings.noise[i]);
        }
    }
}

/* Add to a group each row that acts on it, or that it acts on. Tell whether there was any.
 * Soundness needs just one thing of this: that all ages of an input come together. */
static bool grow_group(filter *f, const real map[], const real size[], int group)
{
    const real negligible = square((1 - DESIGN->home.decay) / 1000);
    bool has_grown = false;
    EACH_ROW (i) {
        EACH_ROW (j) {
            const bool is_same_input = i >= N_STATES && j >= N_STATES && INPUT_OF(i) == INPUT_OF(j);
            const bool acts =
                is_same_input || square(AT(map, i, j)) * size[j] > negligible * size[i];
            if (acts && (GROUP(i) == group) != (GROUP(j) == group)) {
                GROUP(i) = group;
                GROUP(j) = group;
                has_grown = true;
            }
        }
    }
    return has_grown;
}

static void find_groups(filter *f, const real map[], const real size[])
{
    int count = 0;
    EACH_ROW (i) {
        GROUP(i) = -1;
    }
    EACH_STATE (first) {
        if (GROUP(first) >= 0 || is_free_row(f, first)) {
            continue;
        }
        GROUP(first) = count;
        for (bool has_grown = true; has_grown;) {
            has_grown = grow_group(f, map, size, count);
        }
        count++;
    }
    EACH_ROW (i) {
        GROUP(i) = GROUP(i) < 0 ? 0 : GROUP(i);
    }
    DESIGN->groups = count ? count : 1;
}

/* Add to the metric all that an error in z will add to each row in a lap, beside that row's size.
 */
static void add_later_effects(filter *f, const set *from, const real size[])
{
    SCRATCH set z;
    SCRATCH columns c;
    interval swept[N_STATES], rates[N_STATES];
    const real growth = checking_growth(f, &DESIGN->home);
    real weight = 1;
    copy_set(f, &z, from);
    clear_columns(f, &c, f->backup.rows, false);
    EACH_ROW (i) {
        COLUMN(&c, i, i) = is_free_row(f, i) ? 0 : 1;
    }
    for (int k = 0; k < LAP; k++) {
        EACH_ROW (row) {
            const real *effect = &COLUMN(&c, row, 0);
            const real times = is_free_row(f, row) ? 0 : weight / size[row];
            EACH_ROW (i) {
                add_multiple(&AT(DESIGN->metric, i, 0), times * effect[i], effect, c.stride);
            }
        }
        collapse(f, &z, false);
        pass_period(f, &z, &c, 0, swept, rates);
        weight *= growth;
    }
}

/* On an orbit an error's later effect changes round the lap, so this takes its mean over four
 * stations. Each row's size is its mean over a lap, which is found with the metric before. */
static void choose_orbit_metric(filter *f, const set *rest)
{
    SCRATCH set z;
    interval swept[N_STATES], rates[N_STATES];
    real size[ROWS];
    for (int i = 0; i < ROWS; i++) {
        size[i] = 1;
    }
    for (int round = 0; round < 2; round++) {
        copy_set(f, &z, rest);
        clear_matrix(f, DESIGN->metric);
        for (int k = 0; k < LAP; k++) {
            if (k % ((LAP + 3) / 4) == 0) {
                add_later_effects(f, &z, size);
            }
            collapse(f, &z, true);
            pass_period(f, &z, NULL, 0, swept, rates);
        }
        EACH_ROW (i) {
            DESIGN->unit[i] = MATH(sqrt)(AT(DESIGN->metric, i, i));
            size[i] = LEAST;
        }
        copy_set(f, &z, rest);
        for (int k = 0; k < (LAP + 1) / 2 && round == 0; k++) {
            pass_period(f, &z, NULL, checking_growth(f, &DESIGN->home), swept, rates);
            EACH_ROW (i) {
                size[i] += square(row_reach(&z, NULL, i)) / (real)LAP;
            }
        }
    }
}

/* The metric weighs an error by all that it will add to each row, beside that row's usual size. */
INTERNAL void choose_metric(filter *f, const set *rest, real map[])
{
    real size[ROWS] = {0};
    if (LAP > 1) {
        choose_orbit_metric(f, rest);
        return;
    }
    usual_sizes(f, rest, map, size);
    find_groups(f, map, size);
    EACH_ROW (i) {
        EACH_ROW (j) {
            if (GROUP(i) != GROUP(j)) {
                AT(map, i, j) = 0;
            }
        }
    }
    clear_matrix(f, DESIGN->metric);
    EACH_ROW (i) {
        AT(DESIGN->metric, i, i) = is_free_row(f, i) ? 0 : 1 / size[i];
    }
    transpose(f, map);
    solve_lyapunov(f, DESIGN->metric, map, 1 / DESIGN->home.decay, DESIGN->home.decay);
    transpose(f, map);
    EACH_ROW (i) {
        DESIGN->unit[i] = MATH(sqrt)(AT(DESIGN->metric, i, i));
    }
}
