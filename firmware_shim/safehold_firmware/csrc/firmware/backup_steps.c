/* This stands in for a role. It designs the home, takes steps in mode `backup`, and prints what
 * each cost. The configuration, from templates/trials.c.j2, includes the exported headers and
 * defines ON_CHIP, TRIAL_STATES and DESIRED.
 *
 * The line has a bit for each usable law, the cause and the index of what is wrong with the
 * home, and the cost of the design. Then, for each step, it has its status, the work that it took,
 * and its cost. On a chip a cost is in microseconds. On the host, with
 * -fsanitize-coverage=trace-pc, it is in basic blocks, each argument is a setting of `work` to try,
 * and the line ends with the stack used. */

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

static const safehold_real STATES[][SAFEHOLD_STATES] = {TRIAL_STATES};

static safehold_filter filter;

#if ON_CHIP
static uint32_t spent(void)
{
    return safehold_port_micros();
}

static void put(uint8_t byte)
{
    while (!safehold_port_write(&byte, 1)) {
    }
}
#else
static uint32_t blocks;
static uintptr_t deepest = UINTPTR_MAX;

void __sanitizer_cov_trace_pc(void)
{
    const uintptr_t frame = (uintptr_t)__builtin_frame_address(0);
    blocks++;
    if (frame < deepest) {
        deepest = frame;
    }
}

static uint32_t spent(void)
{
    return blocks;
}
static void put(uint8_t byte)
{
    putchar(byte);
}
#endif

static void digits(uint32_t value)
{
    if (value > 9) {
        digits(value / 10);
    }
    put((uint8_t)('0' + value % 10));
}

static void print(uint32_t value)
{
    digits(value);
    put(' ');
}

/* This has a bit for each law that has a home. */
static uint32_t usable_laws(void)
{
    uint32_t laws = 0;
    for (int k = 0; k < SAFEHOLD_LAWS; k++) {
        laws |= (uint32_t)filter.backup.designs[k].is_usable << (unsigned)k;
    }
    return laws;
}

static bool design(void)
{
    const uint32_t began = spent();
    const bool is_usable = safehold_init(&filter);
    const uint32_t cost = spent() - began;
    print(is_usable ? usable_laws() : 0);
    print((uint32_t)filter.backup.at_rest.cause);
    print((uint32_t)filter.backup.at_rest.index);
    print(cost);
    return is_usable;
}

static void take_steps(void)
{
    for (size_t i = 0; i < sizeof STATES / sizeof *STATES; i++) {
        for (size_t j = 0; j < sizeof DESIRED / sizeof *DESIRED; j++) {
            safehold_real u[SAFEHOLD_INPUTS];
            safehold_reset(&filter, filter.fallback);
            const uint32_t began = spent();
            const safehold_status status = safehold_step(&filter, STATES[i], DESIRED[j], u);
            const uint32_t cost = spent() - began;
            print((uint32_t)status);
            print((uint32_t)(filter.settings.work - filter.backup.work_left));
            print(cost);
        }
    }
}

#if ON_CHIP
void safehold_start(void)
{
    safehold_allow_us(UINT32_MAX);
    if (design()) {
        take_steps();
    }
    put('\n');
}

uint32_t safehold_service(void)
{
    return 10000;
}
#else
int main(int count, char **works)
{
    const bool is_usable = design();
    for (int k = 1; k < count && is_usable; k++) {
        filter.settings.work = atoi(works[k]);
        take_steps();
    }
    print((uint32_t)((uintptr_t)__builtin_frame_address(0) - deepest));
    return 0;
}
#endif
