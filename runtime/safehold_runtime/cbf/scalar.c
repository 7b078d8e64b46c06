#if defined(__GNUC__)
#define TRIVIAL static inline __attribute__((unused))
#else
#define TRIVIAL static inline
#endif

#ifdef __AVR__ /* Inlining makes stack frames that an AVR needs three times the code to address. */
#define HELPER static __attribute__((noinline, unused))
#define STAGE HELPER
#define square squared /* avr-libc's <math.h> has a square of its own */
#else
#define HELPER TRIVIAL
#define STAGE static
#endif

TRIVIAL real magnitude(real x) { return MATH(fabs)(x); }
TRIVIAL real square(real x) { return x * x; }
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
