/* The frame codec on its own. `e` encodes each line of hex. `d CAPACITY` decodes its input as one
 * stream, and prints each body's length and what was stored of it. Buffers are of the exact size
 * promised, so that a sanitizer sees any overrun. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "safehold_frame.h"

static void print_hex(const uint8_t bytes[], size_t count)
{
    for (size_t i = 0; i < count; i++) printf("%02x", bytes[i]);
    putchar('\n');
}

int main(int argc, char **argv)
{
    static char line[4096];
    while (argc == 2 && fgets(line, sizeof line, stdin)) {
        const size_t length = strlen(line) / 2;
        uint8_t *body = malloc(length), *frame = malloc(SAFEHOLD_FRAME_SIZE(length));
        for (size_t i = 0; i < length; i++) sscanf(line + 2 * i, "%2hhx", &body[i]);
        print_hex(frame, safehold_encode(body, length, frame));
        free(body), free(frame);
    }
    if (argc == 3) {
        const size_t capacity = strtoul(argv[2], NULL, 10);
        uint8_t *body = malloc(capacity);
        safehold_decoder decoder = {0};
        for (int byte; (byte = getchar()) != EOF;) {
            const size_t length = safehold_decode(&decoder, (uint8_t)byte, body, capacity);
            if (length) printf("%zu ", length), print_hex(body, length < capacity ? length : capacity);
        }
        free(body);
    }
    return EXIT_SUCCESS;
}
