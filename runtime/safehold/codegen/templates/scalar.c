#if defined(__GNUC__)
#define HELPER static inline __attribute__((unused))
#else
#define HELPER static inline
#endif

#ifdef __AVR__ /* avr-libc's <math.h> has a square of its own */
#define square squared
#endif

HELPER real magnitude(real x) { return MATH(fabs)(x); }
HELPER real square(real x) { return x * x; }
HELPER real smaller(real a, real b) { return a < b ? a : b; }
HELPER real larger(real a, real b) { return a > b ? a : b; }
HELPER real clip(real x, real lo, real hi) { return smaller(larger(x, lo), hi); }
/* These, unlike fmin and fmax, never drop a NaN. */
HELPER real minimum(real a, real b) { return a < b || a != a ? a : b; }
HELPER real maximum(real a, real b) { return a > b || a != a ? a : b; }
HELPER real sign(real x) { return x > 0 ? 1 : x < 0 ? -1 : x; }
HELPER real heaviside(real x) { return (sign(x) + 1) / 2; }

HELPER bool all_finite(const real *values, int count)
{
    real zero = 0;
    for (int i = 0; i < count; i++) zero += 0 * values[i];
    return zero == 0;
}
