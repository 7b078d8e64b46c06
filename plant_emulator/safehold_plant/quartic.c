/* The twin of quartic.py. */

typedef real quartic[5];

HELPER real value(const quartic q, real s) { return q[0] + s * (q[1] + s * (q[2] + s * (q[3] + s * q[4]))); }
HELPER real slope(const quartic q, real s) { return q[1] + s * (2 * q[2] + s * (3 * q[3] + s * 4 * q[4])); }
HELPER real reach(const quartic q) { return magnitude(q[1]) + magnitude(q[2]) + magnitude(q[3]) + magnitude(q[4]); }

HELPER interval rise_range(const quartic q)
{
    const real a = q[1] / 4, b = q[1] / 2 + q[2] / 6, c = 0.75 * q[1] + q[2] / 2 + q[3] / 4;
    const real d = q[1] + q[2] + q[3] + q[4];
    return iv(smaller(smaller(smaller(a, b), smaller(c, d)), 0), larger(larger(larger(a, b), larger(c, d)), 0));
}

HELPER void ranges_near(const quartic q, real s, real r, interval *values, interval *slopes)
{
    const real c0 = value(q, s), c1 = slope(q, s), c2 = magnitude(q[2] + s * (3 * q[3] + s * 6 * q[4]));
    const real c3 = magnitude(q[3] + s * 4 * q[4]), c4 = magnitude(q[4]);
    const real spread = r * (magnitude(c1) + r * (c2 + r * (c3 + r * c4)));
    const real swing = r * (2 * c2 + r * (3 * c3 + r * 4 * c4));
    *values = iv(c0 - spread, c0 + spread);
    *slopes = iv(c1 - swing, c1 + swing);
}

HELPER real turn_outside(const quartic q, real lo, real hi)
{
    if (lo <= q[0] - reach(q) && q[0] + reach(q) <= hi) return 0;
    for (int n = 0; n < 16; n++) {
        real left = n / 16.0, right = (n + 1) / 16.0;
        const bool rises = slope(q, left) > 0;
        if (rises == (slope(q, right) > 0)) continue;
        for (int halvings = 0; halvings < 30; halvings++) {
            const real middle = (left + right) / 2;
            if ((slope(q, middle) > 0) == rises) left = middle;
            else right = middle;
        }
        if (!(lo <= value(q, right) && value(q, right) <= hi)) return right;
    }
    return 0;
}
