/* Interval arithmetic, rounded outward. Each result contains every value that the operation takes
 * on its arguments. Where the operation is undefined or overflows, the result has an end that is
 * NaN or infinite, and so has every result computed from it. */

#define LIBRARY_ERROR (8 * ROUNDOFF) /* allowed for the functions of <math.h> */

TRIVIAL interval iv(real lo, real hi)
{
    const interval a = {lo, hi};
    return a;
}

HELPER interval iv_outward(real lo, real hi, real relative, real absolute)
{
    return iv(lo - (magnitude(lo) * relative + absolute), hi + (magnitude(hi) * relative + absolute));
}

HELPER interval iv_rounded(real lo, real hi)
{
    return iv(lo - magnitude(lo) * ROUNDOFF, hi + magnitude(hi) * ROUNDOFF);
}

/* Zero if both ends are finite, or else NaN, which a comparison would otherwise drop. */
HELPER real iv_nan_if_unbounded(interval a) { return 0 * a.lo + 0 * a.hi; }

TRIVIAL interval iv_point(real x) { return iv(x, x); }
HELPER interval iv_near(real x) { return iv_rounded(x, x); }
TRIVIAL interval iv_neg(interval a) { return iv(-a.hi, -a.lo); }
HELPER interval iv_hull(interval a, interval b) { return iv(minimum(a.lo, b.lo), maximum(a.hi, b.hi)); }
TRIVIAL interval iv_not_negative(interval a) { return iv(a.lo < 0 ? 0 : a.lo, a.hi); }

{% if not single %}
#if defined(__GNUC__) && defined(__SSE2__)
{% include "cbf/interval_pairs.c" %}
#else
{% endif %}
HELPER interval iv_add(interval a, interval b) { return iv_rounded(a.lo + b.lo, a.hi + b.hi); }
HELPER interval iv_sub(interval a, interval b) { return iv_rounded(a.lo - b.hi, a.hi - b.lo); }

/* k * a, where k may itself have been rounded once. */
HELPER interval iv_scale(real k, interval a)
{
    return iv_outward(k * (k >= 0 ? a.lo : a.hi), k * (k >= 0 ? a.hi : a.lo), 2 * ROUNDOFF, TINY);
}

HELPER interval iv_mul(interval a, interval b)
{
    const real p = a.lo * b.lo, q = a.lo * b.hi, r = a.hi * b.lo, s = a.hi * b.hi;
    return iv_outward(smaller(smaller(p, q), smaller(r, s)), larger(larger(p, q), larger(r, s)),
                      ROUNDOFF, TINY + 0 * (p + s));
}
{% if not single %}
#endif
{% endif %}

HELPER interval iv_div(interval a, interval b)
{
    if (!(b.lo > 0 || b.hi < 0)) return iv_point(NAN);
    return iv_mul(a, iv_outward(1 / b.hi, 1 / b.lo, ROUNDOFF, TINY + iv_nan_if_unbounded(b)));
}

HELPER interval iv_fabs(interval a)
{
    const real bad = iv_nan_if_unbounded(a);
    return iv(larger(larger(a.lo, -a.hi), 0) + bad, larger(-a.lo, a.hi) + bad);
}

HELPER interval iv_square(interval a)
{
    a = iv_fabs(a);
    return iv_not_negative(iv_outward(a.lo * a.lo, a.hi * a.hi, ROUNDOFF, TINY));
}

HELPER interval iv_minimum(interval a, interval b)
{
    const real bad = iv_nan_if_unbounded(a) + iv_nan_if_unbounded(b);
    return iv(smaller(a.lo, b.lo) + bad, smaller(a.hi, b.hi) + bad);
}

HELPER interval iv_maximum(interval a, interval b) { return iv_neg(iv_minimum(iv_neg(a), iv_neg(b))); }
