/* A board's filter in mode `backup` as a library, which single.py loads and drives. */
#include "safehold_filter.c"

static filter f;

/* What safehold_init does, with numbers that are given and not compiled in. */
int load(const real parameters[], const real timing[], int drops, int work, const real noise[],
         const real start[], const real gains[])
{
    memset(&f, 0, sizeof f);
    if (FINDS_LAWS) safehold_init(&f); /* The laws are compiled in. */
    memcpy(&f.parameters, parameters, sizeof f.parameters);
    f.settings = (safehold_settings){.alpha = timing[0], .epsilon = 1, .period = timing[1], .delay = timing[2],
                                     .jitter = timing[3], .rounding = timing[4], .drops = drops, .work = work};
    EACH_STATE(i) f.settings.noise[i] = noise[i], f.backup.start[i] = start[i];
    for (size_t k = 0; k < sizeof f.backup.gains / sizeof *f.backup.gains; k++) f.backup.gains[k] = iv_point(gains[k]);
    return safehold_configure(&f);
}

int set_work(int work)
{
    f.settings.work = work;
    return safehold_configure(&f);
}

void reset(const real held[]) { safehold_reset(&f, held); }
int step(const real x[], const real desired[], real u[]) { return safehold_step(&f, x, desired, u); }
int try_state(const real x[], const real desired[], real u[]) { return decide(&f, x, desired, f.settings.period, u); }
void keep(const real u[]) { safehold_keep(&f, u); }
int is_followed(void) { return f.backup.offer.is_followed; }
int offered_law(void) { return f.backup.offer.next.law; }
