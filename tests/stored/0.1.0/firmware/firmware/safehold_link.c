#include "safehold_link.h"

#include <string.h>

#define MOST_BYTES_AT_ONCE (4 * SAFEHOLD_FRAME_SIZE(sizeof(safehold_message)))

/* This fails to compile where the messages are padded. */
typedef char messages_are_packed[SIZE_OF(hello) == 44 ? 1 : -1];

const safehold_identity safehold_this_model = {SAFEHOLD_N_STATES, SAFEHOLD_N_INPUTS, SAFEHOLD_FINGERPRINT};

bool safehold_receive(safehold_link *link, void (*take)(const safehold_message *m, size_t length))
{
    for (size_t count = 0; count < MOST_BYTES_AT_ONCE; count++) {
        const int byte = safehold_port_read();
        if (byte < 0) return false;
        const size_t length =
            safehold_decode(&link->decoder, (uint8_t)byte, (uint8_t *)&link->received, sizeof link->received);
        if (length) take(&link->received, length);
    }
    return true;
}

void safehold_send(safehold_link *link, const safehold_message *m, size_t length)
{
    if (link->unsent + SAFEHOLD_FRAME_SIZE(length) <= sizeof link->outbox)
        link->unsent += safehold_encode((const uint8_t *)m, length, link->outbox + link->unsent);
    safehold_flush(link);
}

bool safehold_flush(safehold_link *link)
{
    if (!link->unsent) return false;
    const size_t sent = safehold_port_write(link->outbox, link->unsent);
    link->unsent -= sent;
    memmove(link->outbox, link->outbox + sent, link->unsent);
    return link->unsent > 0;
}

uint8_t *safehold_put(uint8_t *to, const safehold_number values[], int count, uint8_t size)
{
    for (int i = 0; i < count; i++, to += size) {
        const float single = (float)values[i];
        if (size == sizeof single) memcpy(to, &single, sizeof single);
        else memcpy(to, &values[i], sizeof values[i]);
    }
    return to;
}

const uint8_t *safehold_get(const uint8_t *from, safehold_number values[], int count, uint8_t size)
{
    for (int i = 0; i < count; i++, from += size) {
        float single;
        memcpy(&single, from, sizeof single);
        if (size == sizeof single) values[i] = single;
        else memcpy(&values[i], from, sizeof values[i]);
    }
    return from;
}

bool safehold_all_finite(const safehold_number values[], int count)
{
    for (int i = 0; i < count; i++)
        if (values[i] - values[i] != 0) return false;
    return true;
}
