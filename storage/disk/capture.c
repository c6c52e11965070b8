#include <string.h>
#include <xxhash.h>

#include "storage/disk/capture.h"
#include "storage/disk/volume.h"
#include "storage/media/index_format.h"

#define CAPTURE_MAGIC "REELLIVE"
#define CAPTURE_VERSION 1

typedef struct StoredBlock
{
    char magic[8];
    Little32 version;
    Little32 number;
    uint8_t identity[CAPTURE_IDENTITY_BYTES];
    Little64 size;
    Little64 checksum; /* XXH3 of the header, with zeroes here, and the content */
} StoredBlock;

_Static_assert(sizeof(StoredBlock) == CAPTURE_HEADER_BYTES, "a header has no padding");

int64_t capture_block_bytes(int64_t rate)
{
    int64_t packets = rate * ROUND_US / 1000000 / 8 / TS_PACKET_BYTES + 1;

    return round_up_to_block(CAPTURE_HEADER_BYTES + packets * TS_PACKET_BYTES);
}

void capture_shape(Capture *capture, int32_t width, int32_t stride, Regions regions)
{
    int64_t first_turn = capture->first_round / stride;
    int64_t last_turn = (capture->first_round + capture->block_count - 1) / stride;
    Geometry *geometry = &capture->map.geometry;

    *geometry = plain_geometry((int32_t)(last_turn - first_turn + 1), stride);
    geometry->width = width;
    geometry->regions = regions;
    geometry->first_turn = (int32_t)(first_turn % regions.turns);
}

void capture_cut(Capture *capture)
{
    unit_map_cut_evenly(&capture->map, capture->block_bytes * capture->map.geometry.stride);
}

bool capture_locate(const Capture *capture, int64_t number, Piece *piece)
{
    int32_t stride = capture->map.geometry.stride;
    int64_t place = capture->first_round % stride + number;

    if (number < 0 || number >= capture->block_count ||
        !unit_map_piece(&capture->map, (int32_t)(place / stride), 0, piece))
        return false;
    piece->start += place % stride * capture->block_bytes;
    piece->size = capture->block_bytes;
    return true;
}

static StoredBlock header_of(const Capture *capture, int64_t number)
{
    StoredBlock header = {.magic = CAPTURE_MAGIC};

    STORE_LITTLE(header.version, CAPTURE_VERSION);
    STORE_LITTLE(header.number, number);
    memcpy(header.identity, capture->identity, sizeof(header.identity));
    return header;
}

int64_t capture_seal(const Capture *capture, int64_t number, PoolBuffer *buffer, int64_t size)
{
    static const uint8_t zeroes[BLOCK_BYTES];
    StoredBlock header = header_of(capture, number);
    int64_t end = CAPTURE_HEADER_BYTES + size;

    STORE_LITTLE(header.size, size);
    buffer_write(buffer, 0, &header, sizeof(header));
    STORE_LITTLE(header.checksum, buffer_checksum(buffer, end));
    buffer_write(buffer, 0, &header, sizeof(header));
    buffer_write(buffer, end, zeroes, round_up_to_block(end) - end);
    return round_up_to_block(end);
}

int64_t capture_content_size(const Capture *capture, int64_t number, const uint8_t *header)
{
    StoredBlock expected = header_of(capture, number);
    uint64_t size = LOAD_LITTLE(((const StoredBlock *)header)->size);

    if (memcmp(header, &expected, offsetof(StoredBlock, size)) != 0 ||
        size > (uint64_t)capture->block_bytes - CAPTURE_HEADER_BYTES)
        return 0;
    return (int64_t)size;
}

bool capture_verify(uint8_t *block)
{
    StoredBlock *header = (StoredBlock *)block;
    uint64_t checksum = LOAD_LITTLE(header->checksum);

    STORE_LITTLE(header->checksum, 0);
    return XXH3_64bits(block, CAPTURE_HEADER_BYTES + LOAD_LITTLE(header->size)) == checksum;
}
