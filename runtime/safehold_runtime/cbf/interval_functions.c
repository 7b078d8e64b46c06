/* Also the slope of abs, so at zero it is all of -1..1. */
HELPER interval iv_sign(interval a)
{
    const real bad = iv_nan_if_unbounded(a);
    return iv((LO(a) > 0 ? 1 : -1) + bad, (HI(a) < 0 ? -1 : 1) + bad);
}

HELPER interval iv_heaviside(interval a)
{
    a = iv_sign(a);
    return iv((LO(a) + 1) / 2, (HI(a) + 1) / 2);
}

/* A rising function's range, from its values at the ends of `a`. */
HELPER interval iv_rising(interval a, real left, real right)
{
    return iv_outward(left, right, LIBRARY_ERROR, TINY + iv_nan_if_unbounded(a));
}

#define IV_RISING(function, a) iv_rising(a, MATH(function)(LO(a)), MATH(function)(HI(a)))
HELPER interval iv_exp(interval a) { return iv_not_negative(IV_RISING(exp, a)); }
HELPER interval iv_sqrt(interval a) { return iv_not_negative(IV_RISING(sqrt, a)); }
HELPER interval iv_log(interval a) { return IV_RISING(log, a); }
HELPER interval iv_asin(interval a) { return IV_RISING(asin, a); }
HELPER interval iv_atan(interval a) { return IV_RISING(atan, a); }
HELPER interval iv_sinh(interval a) { return IV_RISING(sinh, a); }
HELPER interval iv_tanh(interval a) { return IV_RISING(tanh, a); }
HELPER interval iv_acos(interval a) { return iv_rising(a, MATH(acos)(HI(a)), MATH(acos)(LO(a))); }
#ifndef __AVR__ /* avr-libc has no erf */
HELPER interval iv_erf(interval a) { return IV_RISING(erf, a); }
#endif

HELPER interval iv_cosh(interval a)
{
    a = iv_fabs(a);
    return IV_RISING(cosh, a);
}

/* a to the power b for a >= 0, where it is monotonic in each argument. */
HELPER interval iv_power(interval a, interval b)
{
    if (!(LO(a) > 0 || (LO(a) == 0 && LO(b) > 0))) return iv_point(NAN);
    const real p = MATH(pow)(LO(a), LO(b)), q = MATH(pow)(LO(a), HI(b));
    const real r = MATH(pow)(HI(a), LO(b)), s = MATH(pow)(HI(a), HI(b));
    return iv_not_negative(iv_outward(smaller(smaller(p, q), smaller(r, s)),
                                      larger(larger(p, q), larger(r, s)), LIBRARY_ERROR,
                                      TINY + iv_nan_if_unbounded(a) + iv_nan_if_unbounded(b)));
}

/* Whether `a` may contain an angle that is `turns` of a circle past a whole number of them. */
HELPER bool iv_reaches(interval a, real turns)
{
    const real circle = (real)6.283185307179586;
    const real lo = LO(a) / circle - turns, hi = HI(a) / circle - turns;
    const real slack = LIBRARY_ERROR * (magnitude(lo) + magnitude(hi) + 1);
    return MATH(floor)(hi + slack) >= lo - slack;
}

HELPER interval iv_wave(interval a, real left, real right, real crest)
{
    if (iv_nan_if_unbounded(a) != 0) return iv_point(NAN);
    const interval ends = iv_outward(smaller(left, right), larger(left, right), 0, LIBRARY_ERROR);
    return iv(iv_reaches(a, crest + (real)0.5) ? -1 : larger(LO(ends), -1),
              iv_reaches(a, crest) ? 1 : smaller(HI(ends), 1));
}

HELPER interval iv_sin(interval a) { return iv_wave(a, MATH(sin)(LO(a)), MATH(sin)(HI(a)), (real)0.25); }
HELPER interval iv_cos(interval a) { return iv_wave(a, MATH(cos)(LO(a)), MATH(cos)(HI(a)), 0); }
HELPER interval iv_tan(interval a) { return iv_div(iv_sin(a), iv_cos(a)); }
