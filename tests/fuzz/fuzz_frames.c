/* Coverage-guided fuzzing of a board's decoder and core, as a port and hooks for libFuzzer.
 *
 *     safehold firmware export acc-road --board posix --role guard --single --out /tmp/guard
 *     clang -g -O1 -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all \
 *         -I/tmp/guard/firmware /tmp/guard/firmware/safehold_*.c tests/fuzz/fuzz_frames.c -o fuzz
 *     ./fuzz -max_total_time=600 -timeout=10 -max_len=2048
 *
 * Any role will do. An input is a list of records: a byte of control, a length, and that many bytes.
 * Random bytes would never pass the CRC or the handshake, so the control byte can ask for a record
 * to be framed, and for the model's identity to be written in. It also lets time pass.
 * A corpus with one valid session in this form gets it past the handshake at once. */
#include <assert.h>
#include <string.h>

#include "safehold_link.h"

enum { FRAMED = 1, IDENTIFIED = 2, HOST_IS_DEAF = 4, TIME_SHIFT = 3 };

static const uint8_t *incoming, *incoming_end;
static uint32_t now_us;
static bool host_is_deaf;
static safehold_decoder outgoing;

int safehold_port_read(void) { return incoming < incoming_end ? *incoming++ : -1; }
uint32_t safehold_port_micros(void) { return now_us; }

/* The board sends nothing but intact frames. */
size_t safehold_port_write(const uint8_t bytes[], size_t count)
{
    uint8_t kind;
    if (host_is_deaf) return 0;
    for (size_t i = 0; i < count; i++) {
        const bool ends_a_frame = !bytes[i] && outgoing.taken;
        assert((safehold_decode(&outgoing, bytes[i], &kind, 1) > 0) == ends_a_frame);
    }
    return count;
}

#ifdef SAFEHOLD_GUARDS
void safehold_setup(void) {}
void safehold_read_state(safehold_number x[SAFEHOLD_N_STATES]) { safehold_model_read(x); }

/* No input leaves its limits. */
void safehold_apply_input(const safehold_number u[SAFEHOLD_N_INPUTS])
{
    static const safehold_number lower[] = SAFEHOLD_LOWER, upper[] = SAFEHOLD_UPPER;
    for (int j = 0; j < SAFEHOLD_N_INPUTS; j++) assert(lower[j] <= u[j] && u[j] <= upper[j]);
    safehold_model_apply(u);
}
#endif

/* No junk can harm the frame after it, and a frame decodes to the body that it was made from. */
static void check_codec(const uint8_t *data, size_t size)
{
    uint8_t frame[SAFEHOLD_FRAME_SIZE(1000)], body[1000];
    safehold_decoder decoder = {0};
    size_t length = 0;
    for (size_t i = 0; i < size; i++) assert(safehold_decode(&decoder, data[i], body, sizeof body) <= 3072);
    if (size < HEADER_SIZE || size > sizeof body) return;
    const size_t frame_size = safehold_encode(data, size, frame);
    for (size_t i = 0; i < frame_size; i++) length = safehold_decode(&decoder, frame[i], body, sizeof body);
    assert(length == size && !memcmp(body, data, size));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    check_codec(data, size);
    now_us = 4900000; /* just before the core's clock wraps */
    host_is_deaf = false;
    outgoing = (safehold_decoder){0};
    safehold_start();
    while (size >= 2) {
        uint8_t body[256] = {0}, frame[SAFEHOLD_FRAME_SIZE(sizeof body)];
        const uint8_t control = data[0];
        const size_t length = data[1] < size - 2 ? data[1] : size - 2;
        memcpy(body, data + 2, length);
        data += 2 + length, size -= 2 + length;
        if (control & IDENTIFIED) ((safehold_message *)body)->as.hello.model = safehold_this_model;
        incoming = control & FRAMED ? frame : body;
        incoming_end = incoming + (control & FRAMED ? safehold_encode(body, length, frame) : length);
        host_is_deaf = control & HOST_IS_DEAF;
        now_us += UINT32_C(1) << (control >> TIME_SHIFT);
        for (int calls = 0; calls < 24 && !safehold_service(); calls++) {}
        incoming = incoming_end = NULL;
    }
    return 0;
}
