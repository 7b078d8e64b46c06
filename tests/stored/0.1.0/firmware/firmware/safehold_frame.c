#include "safehold_frame.h"

#define LONGEST_FRAME 1024 /* bytes between two zeros; anything longer is noise */
#define SHORTEST_BODY 11
#define CRC_SIZE 4
#define RESIDUE UINT32_C(0x2144DF1C) /* the CRC of any message followed by its own CRC */
#define FULL_BLOCK 0xFF              /* the one COBS code that stands for no zero */

/* zlib's CRC-32, a bit at a time: a table would take half of a small chip's RAM. */
static uint32_t crc_after(uint32_t crc, uint8_t byte)
{
    crc = ~crc ^ byte;
    for (uint8_t bit = 0; bit < 8; bit++) crc = crc & 1 ? crc >> 1 ^ UINT32_C(0xEDB88320) : crc >> 1;
    return ~crc;
}

size_t safehold_encode(const uint8_t body[], size_t length, uint8_t frame[])
{
    uint32_t crc = 0;
    uint8_t *code = frame + 1, *end = frame + 2;
    frame[0] = 0;
    for (size_t i = 0; i < length + CRC_SIZE; i++) {
        const uint8_t byte = i < length ? body[i] : (uint8_t)crc;
        crc = i < length ? crc_after(crc, byte) : crc >> 8;
        if (end - code == FULL_BLOCK) *code = FULL_BLOCK, code = end++;
        if (byte) *end++ = byte;
        else *code = (uint8_t)(end - code), code = end++;
    }
    *code = (uint8_t)(end - code);
    *end++ = 0;
    return (size_t)(end - frame);
}

size_t safehold_decode(safehold_decoder *d, uint8_t byte, uint8_t body[], size_t capacity)
{
    if (!byte) {
        const bool is_whole = d->taken <= LONGEST_FRAME && !d->left && d->length >= SHORTEST_BODY + CRC_SIZE;
        const size_t length = is_whole && d->crc == RESIDUE ? d->length - (size_t)CRC_SIZE : 0;
        *d = (safehold_decoder){0, 0, 0, 0, false};
        return length;
    }
    if (d->taken > LONGEST_FRAME) return 0;
    d->taken++;
    if (d->left) {
        d->left--;
    } else {
        const bool stands_for_zero = d->zero_follows;
        d->left = (uint8_t)(byte - 1);
        d->zero_follows = byte != FULL_BLOCK;
        if (!stands_for_zero) return 0;
        byte = 0;
    }
    if (d->length < capacity) body[d->length] = byte;
    d->length++;
    d->crc = crc_after(d->crc, byte);
    return 0;
}
