/* Your machine. Once you have changed this file, `safehold firmware export` leaves it alone.
 *
 * As exported, the hooks use a model of follow that runs on the board. Replace both calls to it
 * with your sensors and actuators. A hook must return quickly, and must not print to the link. */
#include "safehold_board.h"

/* Set up pins and peripherals. The fallback is applied as soon as this returns. */
void safehold_setup(void)
{
}

/* Fill in every state. One that is left out, or NAN, brings the fallback.
 *     x[STATE_gap]
 *     x[STATE_v_lead]
 */
void safehold_read_state(safehold_number x[SAFEHOLD_N_STATES])
{
    safehold_model_read(x);
}

/* Drive the actuators, and hold them so until the next call. The inputs are finite and within limits.
 *     u[INPUT_u], from 0 to 10; the fallback is 0
 */
void safehold_apply_input(const safehold_number u[SAFEHOLD_N_INPUTS])
{
    /* The user's edit: this motor gives no more than 2. */
    const safehold_number slow[SAFEHOLD_N_INPUTS] = {u[INPUT_u] < 2 ? u[INPUT_u] : 2};
    safehold_model_apply(slow);
}
