/* With one unknown, each row is a bound on it. */
static outcome own_solver(const problem *q, int count, const real bound[], const real target[], real u[])
{
    real lo = q->lower[0], hi = q->upper[0];
    for (int i = 0; i < count; i++) {
        const real gain = q->gain[i][0];
        if (gain > 0) lo = larger(lo, bound[i] / gain);
        else if (gain < 0) hi = smaller(hi, bound[i] / gain);
        else if (bound[i] > 0) return EMPTY;
    }
    if (lo > hi && !((lo - hi) / (magnitude(lo) + magnitude(hi)) <= TOLERANCE)) return EMPTY;
    u[0] = clip(clip(target[0], lo, hi), q->lower[0], q->upper[0]);
    return all_finite(u, 1) ? SOLVED : EMPTY;
}
