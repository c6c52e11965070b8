#include "storage/media/convert/bits.h"

#include <string.h>

Bytes skip_bytes(Bytes bytes, size_t count)
{
    if (count > bytes.size)
        count = bytes.size;
    return (Bytes){bytes.data + count, bytes.size - count};
}

/* Looking for the 1 lets memchr() do nearly all the work. */
Bytes find_start_code(Bytes bytes)
{
    for (size_t at = 2; at < bytes.size; at++)
    {
        const uint8_t *one = memchr(bytes.data + at, 1, bytes.size - at);

        if (one == NULL)
            break;
        at = one - bytes.data;
        if (one[-1] == 0 && one[-2] == 0)
            return skip_bytes(bytes, at - 2);
    }
    return skip_bytes(bytes, bytes.size);
}

static uint32_t read_bit(BitReader *reader)
{
    const uint8_t *data = reader->bytes.data;
    size_t at = reader->position / 8;

    if (reader->escaped && at >= 2 && at < reader->bytes.size && data[at] == 3 &&
        data[at - 1] == 0 && data[at - 2] == 0)
    {
        reader->position += 8;
        at++;
    }
    if (at >= reader->bytes.size)
        return 0;
    return (data[at] >> (7 - reader->position++ % 8)) & 1;
}

uint32_t read_bits(BitReader *reader, int count)
{
    uint32_t value = 0;

    while (count-- > 0)
        value = value << 1 | read_bit(reader);
    return value;
}

void skip_bits(BitReader *reader, int count)
{
    while (count-- > 0)
        read_bit(reader);
}

uint32_t read_golomb(BitReader *reader)
{
    int zeros = 0;

    while (zeros < 31 && read_bit(reader) == 0)
        zeros++;
    return (UINT32_C(1) << zeros) - 1 + read_bits(reader, zeros);
}
