/* The dual active-set method of Goldfarb and Idnani, for a projection. Its first step is the
 * closed form for one row; it goes on only if that breaks another row or a limit. */

#define MOST_STEPS (4 * (N_ROWS + 2 * N_INPUTS))

typedef struct {
    int count;
    real normal[N_INPUTS][N_INPUTS], offset[N_INPUTS], weight[N_INPUTS]; /* rows of unit length */
    real basis[N_INPUTS][N_INPUTS], along[N_INPUTS][N_INPUTS];           /* normal = along * basis */
} active_set;

HELPER real dot(const real a[], const real b[])
{
    real sum = 0;
    for (int j = 0; j < N_INPUTS; j++) sum += a[j] * b[j];
    return sum;
}

/* How far gain . u may fall short of `bound` through rounding alone. */
static real allowance(const problem *q, const real gain[], real bound, const real u[])
{
    real terms = magnitude(bound), length = 0, size = 0;
    for (int j = 0; j < N_INPUTS; j++) {
        terms += magnitude(gain[j] * u[j]);
        length += magnitude(gain[j]);
        size = larger(size, magnitude(u[j]));
    }
    return TOLERANCE * (terms + length * clip(size, q->small, (real)1e3));
}

/* Find the row or limit that u breaks most, and scale it to unit length. SOLVED if none. */
static outcome most_broken(const problem *q, const real bound[], const real u[], real normal[],
                           real *offset)
{
    real worst = 0;
    for (int i = 0; i < q->count; i++) {
        const real shortfall = bound[i] - dot(q->gain[i], u);
        if (shortfall <= 0 && shortfall > -INFINITY) continue;
        if (!all_finite(&shortfall, 1)) return UNSETTLED;
        real length = 0;
        for (int j = 0; j < N_INPUTS; j++) length += magnitude(q->gain[i][j]);
        if (length == 0) return EMPTY;
        if (shortfall > worst * length && shortfall > allowance(q, q->gain[i], bound[i], u)) {
            worst = shortfall / length;
            for (int j = 0; j < N_INPUTS; j++) normal[j] = q->gain[i][j] / length;
            *offset = bound[i] / length;
        }
    }
    for (int j = 0; j < N_INPUTS; j++) {
        const real limit = clip(u[j], q->lower[j], q->upper[j]), excess = magnitude(u[j] - limit);
        if (excess > worst && excess > TOLERANCE * (magnitude(limit) + q->small)) {
            worst = excess;
            for (int k = 0; k < N_INPUTS; k++) normal[k] = 0;
            normal[j] = u[j] < limit ? 1 : -1;
            *offset = normal[j] * limit;
        }
    }
    if (worst == 0) return SOLVED;
    const real length = MATH(sqrt)(dot(normal, normal));
    for (int j = 0; j < N_INPUTS; j++) normal[j] /= length;
    *offset /= length;
    return all_finite(offset, 1) ? BROKEN : EMPTY;
}

/* Split `normal` into parts along the first `count` of the basis, and a `rest` whose length is
 * returned. The second pass removes what rounding left of the first. */
static real split(const active_set *s, int count, const real normal[], real along[], real rest[])
{
    for (int j = 0; j < N_INPUTS; j++) rest[j] = normal[j], along[j] = 0;
    for (int pass = 0; pass < 2; pass++)
        for (int k = 0; k < count; k++) {
            const real part = dot(s->basis[k], rest);
            along[k] += part;
            for (int j = 0; j < N_INPUTS; j++) rest[j] -= part * s->basis[k][j];
        }
    return MATH(sqrt)(dot(rest, rest));
}

static void refactor(active_set *s, int from)
{
    for (int k = from; k < s->count; k++) {
        real rest[N_INPUTS];
        const real length = split(s, k, s->normal[k], s->along[k], rest);
        s->along[k][k] = length;
        for (int j = 0; j < N_INPUTS; j++) s->basis[k][j] = rest[j] / length;
    }
}

static void release(active_set *s, int row)
{
    s->count--;
    for (int k = row; k < s->count; k++) {
        for (int j = 0; j < N_INPUTS; j++) s->normal[k][j] = s->normal[k + 1][j];
        s->offset[k] = s->offset[k + 1];
        s->weight[k] = s->weight[k + 1];
    }
    refactor(s, row);
}

/* Put u back on the active rows. A long step from a far target leaves it off them by rounding. */
static void polish(const problem *q, const active_set *s, real u[])
{
    for (int pass = 0, moved = 1; moved && pass < 24; pass++) {
        moved = 0;
        for (int k = 0; k < s->count; k++) {
            const real miss = s->offset[k] - dot(s->normal[k], u);
            if (!(magnitude(miss) > allowance(q, s->normal[k], s->offset[k], u) / 16)) continue;
            for (int j = 0; j < N_INPUTS; j++) u[j] += miss / s->along[k][k] * s->basis[k][j];
            moved = 1;
        }
    }
}

/* Move u onto the new row, releasing each active row whose weight falls to zero on the way. */
static outcome activate(const problem *q, active_set *s, const real normal[], real offset, real u[])
{
    for (real weight = 0;;) {
        real share[N_INPUTS], rest[N_INPUTS], step = INFINITY;
        const real length = split(s, s->count, normal, share, rest);
        const bool can_move = length > PARALLEL && s->count < N_INPUTS;
        int spent = -1;
        if (can_move) step = (offset - dot(normal, u)) / (length * length);
        for (int k = s->count - 1; k >= 0; k--) {
            for (int i = k + 1; i < s->count; i++) share[k] -= s->along[i][k] * share[i];
            share[k] /= s->along[k][k];
            if (share[k] > PARALLEL && s->weight[k] / share[k] < step)
                step = s->weight[k] / share[k], spent = k;
        }
        if (!can_move && spent < 0) return EMPTY;
        for (int j = 0; can_move && j < N_INPUTS; j++) u[j] += step * rest[j];
        for (int k = 0; k < s->count; k++) s->weight[k] -= step * share[k];
        weight += step;
        if (spent >= 0) {
            release(s, spent);
            continue;
        }
        for (int j = 0; j < N_INPUTS; j++) s->normal[s->count][j] = normal[j];
        s->offset[s->count] = offset;
        s->weight[s->count++] = weight;
        refactor(s, s->count - 1);
        polish(q, s, u);
        return SOLVED;
    }
}

static outcome project(const problem *q, const real bound[], const real target[], real u[])
{
    active_set s;
    s.count = 0;
    for (int j = 0; j < N_INPUTS; j++) u[j] = target[j];
    for (int step = 0; step < MOST_STEPS && all_finite(u, N_INPUTS); step++) {
        real normal[N_INPUTS] = {0}, offset = 0;
        const outcome found = most_broken(q, bound, u, normal, &offset);
        if (found == SOLVED)
            for (int j = 0; j < N_INPUTS; j++) u[j] = clip(u[j], q->lower[j], q->upper[j]);
        if (found != BROKEN) return found;
        if (activate(q, &s, normal, offset, u) == EMPTY) return EMPTY;
    }
    return UNSETTLED;
}
