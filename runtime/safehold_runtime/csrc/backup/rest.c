#include "backup/rest.h"

#define MOST_PIECES 64

/* Cut the period into at least `pieces`, and into so many that each lasts a quarter of the plant's
 * fastest time constant near z. Return their number. */
static real fit_pieces(filter *f, const set *z, real pieces)
{
    SCRATCH real size[ROWS * ROWS];
    SCRATCH linear l;
    clear_matrix(f, size);
    if (!linearise(f, z, NULL, (ages){0, 0}, 0, &l)) {
        return pieces;
    }
    EACH_STATE (i) {
        for (int k = 0; k < l.by_state[i].count; k++) {
            AT(size, i, l.by_state[i].at[k]) = magnitude(l.by_state[i].by[k]);
        }
    }
    const real fastest = raise_high(f, size);
    pieces = clip(larger(4 * fastest * f->settings.period, pieces), 1, MOST_PIECES);
    find_phases(f, pieces);
    return pieces;
}

/* Find the state that has gone furthest from its start, relative to that. */
static int furthest_gone(const real start[], const real x[])
{
    int worst = 0;
    EACH_STATE (i) {
        const real gone = magnitude(x[i] - start[i]) / (1 + magnitude(start[i]));
        if (gone > magnitude(x[worst] - start[worst]) / (1 + magnitude(start[worst]))) {
            worst = i;
        }
    }
    return worst;
}

typedef struct {
    real before[ROWS];  /* This is the centre a lap ago. */
    real longest[ROWS]; /* This is each row's longest move in one lap. */
    int turns[N_STATES], way[N_STATES];
} history;

/* Note the last lap's moves, and tell whether all of them were negligible. */
static bool note_moves(const filter *f, const set *z, history *past)
{
    bool is_still = true;
    EACH_ROW (i) {
        const real moved = magnitude(z->centre[i] - past->before[i]);
        past->longest[i] = larger(past->longest[i], moved);
        if (moved > (real)1e-9 * past->longest[i] + 4 * ROUNDOFF * magnitude(past->before[i]) +
                        1000 * LEAST) {
            is_still = false;
        }
    }
    return is_still;
}

static void count_turns(const set *z, history *past, int *swinging)
{
    EACH_STATE (i) {
        const real moved = z->centre[i] - past->before[i];
        const int way = moved > 0 ? 1 : -1;
        if (magnitude(moved) <= past->longest[i] / 100 || past->way[i] == way) {
            continue;
        }
        past->way[i] = way;
        past->turns[i]++;
        if (past->turns[i] > (*swinging < 0 ? 4 : past->turns[*swinging])) {
            *swinging = i;
        }
    }
}

/* A found law starts at its trim, or where it was seen to rest, and so has only to settle. */
static int laps_to_rest(const filter *f)
{
    (void)f;
    return FINDS_LAWS ? 3 + 64 / LAP : MOST_PERIODS_TO_REST;
}

INTERNAL finding come_to_rest(filter *f, set *z, int *swinging)
{
    const real *start = START;
    real u[N_INPUTS];
    history past = {0};
    memset(z, 0, offsetof(set, shape));
    if (!latch_at(f, start, z) || !law_at(f, start, z, u)) {
        return FOUND(UNDEFINED_LAW, 0);
    }
    EACH_ROW (i) {
        z->centre[i] = i < N_STATES ? start[i] : u[INPUT_OF(i)];
    }
    collapse(f, z, false);
    const real pieces = fit_pieces(f, z, 1);
    const int laps = laps_to_rest(f);
    z->law = f->backup.law;
    z->station = 0;
    for (int k = 0, still = 0; k < laps && still * LAP < f->backup.oldest + 3; k++) {
        EACH_ROW (i) {
            past.before[i] = z->centre[i];
        }
        const finding found = pass_lap(f, z, NULL, 0);
        if (found.cause == CAUSE(UNBOUNDED) && k > 0) {
            return FOUND(UNSTABLE, furthest_gone(start, past.before));
        }
        if (found.cause && found.cause != CAUSE(CONSTRAINT)) {
            return found;
        }
        const bool is_still = note_moves(f, z, &past);
        still = is_still ? still + 1 : 0;
        if (k >= MOST_PERIODS_TO_REST / 2) {
            count_turns(z, &past, swinging);
        }
        collapse(f, z, true);
    }
    fit_pieces(f, z, pieces);
    return FOUND(NOTHING, 0);
}
