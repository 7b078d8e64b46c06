#include "hold/boxes.h"

/* Return how far the box round `guess` reaches each way in input j. */
HELPER real half_width(const filter *f, int j, real guess, real moved, bool is_for_jitter)
{
    const real width = HI(WORKING(f, j)) - LO(WORKING(f, j));
    const real usual = width * (is_for_jitter ? JITTER_SHARE : BOX_SHARE);
    if (IS_SLOW(f)) {
        return larger(usual, moved / 4);
    }
    const real by_size = larger(magnitude(guess) / 16, width / 8192);
    return larger(IS_LIMITED(f, j) ? smaller(by_size, usual) : by_size, moved / 4);
}

INLINE void whole_limits(const filter *f, input_box *box)
{
    copy(box->lower, f->lower);
    copy(box->upper, f->upper);
}

INTERNAL void around(const filter *f, const real guess[], const real moved[], bool is_for_jitter,
                     input_box *box)
{
    whole_limits(f, box);
    for (int j = 0; j < N_INPUTS; j++) {
        const real half = half_width(f, j, guess[j], moved[j], is_for_jitter);
        box->lower[j] = larger(guess[j] - half, f->lower[j]);
        box->upper[j] = smaller(guess[j] + half, f->upper[j]);
    }
}

TRIVIAL void trusted_around(const filter *f, const real guess[], const real moved[], input_box *box)
{
    whole_limits(f, box);
    for (int j = 0; j < N_INPUTS; j++) {
        const real half =
            IS_LIMITED(f, j) ? INFINITY : 64 * half_width(f, j, guess[j], moved[j], false);
        box->lower[j] = larger(guess[j] - half, f->lower[j]);
        box->upper[j] = smaller(guess[j] + half, f->upper[j]);
    }
}

/* Set the working limits, scaled about the anchor. */
TRIVIAL void scaled(const filter *f, real scale, input_box *box)
{
    whole_limits(f, box);
    for (int j = 0; j < N_INPUTS; j++) {
        const real base = clip(f->anchor[j], f->lower[j], f->upper[j]);
        box->lower[j] = base + scale * (LO(WORKING(f, j)) - base);
        box->upper[j] = base + scale * (HI(WORKING(f, j)) - base);
    }
}

TRIVIAL void fixed_box(const filter *f, int k, input_box *box)
{
    scaled(f, k < N_FIXED_SCALES ? MATH(ldexp)(1, -2 * k) : 0, box);
    if (k == 0 ||
        k > N_FIXED_SCALES) { /* These take the ends exactly, which scaling would round. */
        for (int j = 0; j < N_INPUTS; j++) {
            box->lower[j] = k == N_FIXED_SCALES + 2 ? HI(WORKING(f, j)) : LO(WORKING(f, j));
            box->upper[j] = k == N_FIXED_SCALES + 1 ? LO(WORKING(f, j)) : HI(WORKING(f, j));
        }
    }
}

HELPER bool points_back(const filter *f, const real guess[], const real aim[])
{
    real along = 0;
    for (int j = 0; j < N_INPUTS; j++) {
        const real width = HI(WORKING(f, j)) - LO(WORKING(f, j));
        if (width > 0) {
            const real away = (guess[j] - f->anchor[j]) / width;
            along += away * ((aim[j] - f->anchor[j]) / width - away / 4);
        }
    }
    return along < 0;
}
