/* What joins the portable core to a board (the port) and to a machine (the hooks).
 * Nothing here may block, and nothing here may be called from an interrupt. */
#ifndef SAFEHOLD_BOARD_H
#define SAFEHOLD_BOARD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "safehold_config.h"

#ifdef __cplusplus
extern "C" {
#endif

/* ---- The core, which the port calls ---- */

/* Call once, when the port is ready. It applies the fallback. */
void safehold_start(void);

/* Call again and again. Returns the microseconds for which the port may sleep if no byte comes. */
uint32_t safehold_service(void);

/* ---- The port ---- */

/* The next byte received, or -1 if there is none. */
int safehold_port_read(void);

/* Send what can be sent without waiting, and return how many bytes that was. */
size_t safehold_port_write(const uint8_t bytes[], size_t count);

/* A clock in microseconds, which wraps at 2^32. */
uint32_t safehold_port_micros(void);

/* ---- The hooks. The role `controller` has none: its plant is at the other end of the link. ---- */

void safehold_setup(void);
void safehold_read_state(safehold_number x[SAFEHOLD_N_STATES]);
void safehold_apply_input(const safehold_number u[SAFEHOLD_N_INPUTS]);

/* ---- The model, which the default hooks use in place of a machine ---- */

void safehold_model_read(safehold_number x[SAFEHOLD_N_STATES]);
void safehold_model_apply(const safehold_number u[SAFEHOLD_N_INPUTS]);

typedef struct {
    void (*restart)(void);
    void (*advance)(uint32_t us);
} safehold_simulation;

/* The model calls this once both hooks have used it. So real hooks cannot be taken for a
 * simulation by oversight, and the linker drops the model along with the default hooks. */
void safehold_simulate(const safehold_simulation *model);

#ifdef __cplusplus
}
#endif
#endif
