#include "backup/damping.h"

#include "backup/tube.h"

/* A horizon has at least and at most this many periods. */
#define LEAST_HORIZON 4
#define MOST_HORIZON 512

/* This is what is known of one barrier, from when the held input starts to act. */
typedef struct {
    real height;    /* This is the barrier's value at that time. */
    real authority; /* This is the input's over the first period. */
    bool is_open;   /* Its horizon is yet to come. */
} outlook;

/* Tell whether a barrier should be looked at further ahead than where it has changed by `change`.
 * The input must have authority enough there to outweigh the tube's doubt. At a high degree it must
 * also outweigh the change, and the more so the harder the wanted input pushes. A vehicle that
 * steers only while it moves must be able to use up more than the height, or it would brake until
 * it is stuck. */
static bool is_too_soon(const filter *f, const steering *s, int barrier, const outlook *ahead,
                        const real by[], real degree, real change)
{
    const real authority = authority_of(s, by);
    real push = 0, needed = 10 * s->nearest[barrier].doubt;
    (void)f;
    EACH_INPUT (j) {
        push += magnitude(by[j] * (s->wanted[j] - s->tried[j])) / authority;
    }
    if (degree > (real)2.3) {
        needed =
            larger(needed, (degree - 1) / 3 * ((real)0.7 + (real)0.6 * push) * magnitude(change));
    }
    return authority < (STEERS ? larger(needed, (real)1.5 * ahead->height) : needed);
}

/* Look at a barrier that has this height after k periods, and add its row if that is its horizon.
 * Its relative degree shows in how fast the input's authority has grown. */
static void look_at(const filter *f, steering *s, const columns *c, int barrier,
                    const interval slope[], real height, int k, outlook *ahead)
{
    real by[MOST_COLUMNS];
    sensitivities(c, barrier, slope, by);
    const real authority = authority_of(s, by);
    if (k == 1) {
        ahead->authority = authority;
        return;
    }
    const real degree = MATH(log)(authority / ahead->authority) / MATH(log)((real)k);
    const real usual = clip(degree, 2, 4), change = height - ahead->height;
    ahead->is_open = degree > (k == LEAST_HORIZON ? (real)1.5 : (real)1.1);
    if (ahead->is_open &&
        (k == MOST_HORIZON || !is_too_soon(f, s, barrier, ahead, by, usual, change))) {
        const real share =
            smaller((real)1.3 - usual / 5, k > LEAST_HORIZON && !STEERS ? (real)0.7 : (real)0.55);
        add_row(f, s, barrier, by, share * (s->nearest[barrier].doubt - ahead->height) - change);
        ahead->is_open = false;
    }
}

INTERNAL int damp(const filter *f, steering *s, const set *start, int work)
{
    SCRATCH set z;
    SCRATCH columns c;
    SCRATCH interval slope[N_BARRIER_SLOPES + 1];
    SCRATCH real height[N_BARRIERS];
    SCRATCH outlook ahead[N_BARRIERS];
    bool is_open = true;
    int k = 0;
    memcpy(&z, start, offsetof(set, shape));
    clear_columns(f, &c, N_INPUTS, false);
    EACH_INPUT (j) {
        z.centre[SLOT(0, j)] = s->tried[j];
        COLUMN(&c, SLOT(0, j), j) = 1;
    }
    for (; is_open && k <= work && predict(f, &z, &c, k ? 1 : f->backup.usual_age); k++) {
        if (k > 1 && k < LEAST_HORIZON) {
            continue;
        }
        collapse(f, &z, false);
        bound_barriers(f, z.box, height, slope);
        is_open = false;
        for (int b = 0; b < N_BARRIERS; b++) {
            if (k == 0) {
                ahead[b] = (outlook){height[b], 0, !(s->nearest[b].along_first < 0)};
            } else if (ahead[b].is_open) {
                look_at(f, s, &c, b, slope, height[b], k, &ahead[b]);
            }
            is_open = is_open || ahead[b].is_open;
        }
    }
    return k ? k - 1 : 0;
}
