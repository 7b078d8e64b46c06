/* The messages of the wire protocol, and their way through the port. Shared by all three roles. */
#ifndef SAFEHOLD_LINK_H
#define SAFEHOLD_LINK_H

#include "safehold_board.h"
#include "safehold_frame.h"

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "messages are copied to the wire as they lie in memory, which takes a little-endian chip"
#endif

#define PROTOCOL_VERSION 1
#define NO_TICK UINT32_MAX

enum { HELLO = 1, WELCOME, REFUSE, POLL, STATE, COMMAND, BYE, REPORT };
enum { LOCKSTEP = 1, GUARD = 4, SIMULATED = 8 };  /* flags of HELLO and WELCOME */
enum { TRIPPED = 1, FINISHED = 2 };               /* of STATE */
enum { FRESH = 1, COMPLETE = 1 };                 /* of COMMAND, and of BYE */
enum { OTHER_VERSION = 1, OTHER_MODEL, BUSY, NO_SESSION, CANNOT_WAIT }; /* reasons for REFUSE */

#pragma pack(push, 1)
typedef struct {
    uint8_t states, inputs, fingerprint[8];
} safehold_identity;

typedef struct {
    uint8_t kind;
    uint16_t session;
    uint32_t tick, time_us;
    union {
        struct {
            uint8_t version, flags, real_size;
            safehold_identity model;
            uint32_t period_us, watchdog_us, stale_us;
            uint8_t rate[8];
        } hello;
        struct {
            uint8_t version, flags, real_size;
            safehold_identity model;
            uint32_t watchdog_us;
        } welcome;
        struct {
            uint8_t version, reason, fingerprint[8];
            uint32_t period_us;
        } refuse;
        struct {
            uint8_t flags, status;
            uint32_t held_tick;
            uint8_t reals[(SAFEHOLD_N_STATES + SAFEHOLD_N_INPUTS) * sizeof(safehold_number)];
        } state;
        struct {
            uint8_t flags, status;
            uint16_t ticks;
            uint32_t solve_ns;
            uint8_t reals[SAFEHOLD_N_INPUTS * sizeof(safehold_number)];
        } command;
        struct {
            uint8_t flags;
        } bye;
    } as;
} safehold_message;
#pragma pack(pop)

#define HEADER_SIZE offsetof(safehold_message, as)
#define SIZE_OF(kind) (HEADER_SIZE + sizeof(((safehold_message *)0)->as.kind))
#define STATE_SIZE(real_size) \
    (offsetof(safehold_message, as.state.reals) + (SAFEHOLD_N_STATES + SAFEHOLD_N_INPUTS) * (size_t)(real_size))
#define COMMAND_SIZE(real_size) \
    (offsetof(safehold_message, as.command.reals) + SAFEHOLD_N_INPUTS * (size_t)(real_size))

#ifdef SAFEHOLD_GUARDS /* the plant's end, whose longest message is a state, or else a welcome */
#define OUTBOX_SIZE SAFEHOLD_FRAME_SIZE(SIZE_OF(state) > SIZE_OF(welcome) ? SIZE_OF(state) : SIZE_OF(welcome))
#else /* the controller's, where a poll may follow on the heels of a command */
#define OUTBOX_SIZE (SAFEHOLD_FRAME_SIZE(sizeof(safehold_message)) + SAFEHOLD_FRAME_SIZE(HEADER_SIZE))
#endif

/* Start it zeroed. */
typedef struct {
    safehold_decoder decoder;
    size_t unsent;
    safehold_message received;
    uint8_t outbox[OUTBOX_SIZE];
} safehold_link;

extern const safehold_identity safehold_this_model;

/* Hand each message that has come to `take`. It reads a few frames' worth at most, so that a flood
 * cannot keep the caller from its timers, and returns true if there may be more. */
bool safehold_receive(safehold_link *link, void (*take)(const safehold_message *m, size_t length));

/* Queue a message. If the other end has stopped reading it is lost, as on a wire. */
void safehold_send(safehold_link *link, const safehold_message *m, size_t length);

/* Pass on what is queued. True if some is left. */
bool safehold_flush(safehold_link *link);

/* Numbers to and from floats of `size` bytes. Each returns the place after them. */
uint8_t *safehold_put(uint8_t *to, const safehold_number values[], int count, uint8_t size);
const uint8_t *safehold_get(const uint8_t *from, safehold_number values[], int count, uint8_t size);

bool safehold_all_finite(const safehold_number values[], int count);

/* The port's clock, set so that it first wraps seconds after power-up, and not an hour into a run. */
static inline uint32_t safehold_clock_us(void) { return safehold_port_micros() - UINT32_C(5000000); }

static inline uint32_t sooner(uint32_t a, uint32_t b) { return a < b ? a : b; }

#endif
