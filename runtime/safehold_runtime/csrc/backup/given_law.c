/* A law that the model gives is the only one, and has one station. */
#include "backup/laws.h"

INTERNAL interval law_range(const filter *f, int j)
{
    return f->allowed[j];
}

INTERNAL int first_law(const filter *f, const real x[])
{
    (void)f;
    (void)x;
    return 0;
}

INTERNAL int first_station(const filter *f, const real x[])
{
    return first_law(f, x);
}

TRIVIAL unsigned first_laws(const filter *f, const interval box[])
{
    (void)f;
    (void)box;
    return 1;
}

TRIVIAL int first_stations(const filter *f, const interval box[], int *first)
{
    *first = 0;
    return (int)first_laws(f, box);
}
