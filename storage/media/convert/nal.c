#include "storage/media/convert/nal.h"

#include <stdlib.h>

#include "storage/media/convert/report.h"

#define MAX_SET_IDS 256

/* Real parameter sets are far smaller. Each keyframe repeats them, so their size needs a bound. */
#define MAX_SET_BYTES 4096

/* Parameter sets come first, in the order in which a decoder needs them. */
typedef enum UnitKind
{
    UNIT_VIDEO_SET,
    UNIT_SEQUENCE_SET,
    UNIT_PICTURE_SET,
    UNIT_DELIMITER,
    UNIT_OTHER,
    UNIT_SLICE,
    UNIT_INTRA_SLICE, /* of H.264, where a recovery point may make it a key */
    UNIT_OPEN_KEY_SLICE,
    UNIT_CLOSED_KEY_SLICE,
} UnitKind;

#define SET_KINDS (UNIT_PICTURE_SET + 1)

struct NalFramer
{
    bool hevc;
    int length_bytes; /* before each unit of a packet; zero where there are start codes */
    Frame *sets[SET_KINDS][MAX_SET_IDS];
};

static BitReader read_payload(const NalFramer *framer, Bytes unit)
{
    return (BitReader){.bytes = skip_bytes(unit, framer->hevc ? 2 : 1), .escaped = true};
}

/* ITU-T H.264, tables 7-1 and 7-6. */
static UnitKind classify_h264(Bytes unit, BitReader payload)
{
    switch (unit.data[0] & 0x1f)
    {
        case 1:
        case 2:
            read_golomb(&payload); /* first_mb_in_slice */
            return read_golomb(&payload) % 5 == 2 ? UNIT_INTRA_SLICE : UNIT_SLICE;
        case 5:
            return UNIT_CLOSED_KEY_SLICE;
        case 7:
            return UNIT_SEQUENCE_SET;
        case 8:
            return UNIT_PICTURE_SET;
        case 9:
            return UNIT_DELIMITER;
        default:
            return UNIT_OTHER;
    }
}

/* ITU-T H.265, table 7-1. Layers above the base one just pass through. */
static UnitKind classify_hevc(Bytes unit)
{
    BitReader header = {.bytes = unit, .position = 1};
    uint32_t type = read_bits(&header, 6);

    if (read_bits(&header, 6) != 0 || type > 35)
        return UNIT_OTHER;
    if (type >= 32)
        return UNIT_VIDEO_SET + (type - 32);
    if (type == 19 || type == 20)
        return UNIT_CLOSED_KEY_SLICE;
    return type >= 16 && type <= 21 ? UNIT_OPEN_KEY_SLICE : UNIT_SLICE;
}

static UnitKind classify(const NalFramer *framer, Bytes unit)
{
    return framer->hevc ? classify_hevc(unit) : classify_h264(unit, read_payload(framer, unit));
}

/* What precedes the identifier of an HEVC sequence parameter set: H.265, 7.3.2.2 and 7.3.3. */
static void skip_hevc_profiles(BitReader *reader)
{
    enum
    {
        PROFILE_BITS = 88,
        LEVEL_BITS = 8
    };
    int sub_layer_bits = 0;

    skip_bits(reader, 4);

    uint32_t sub_layers = read_bits(reader, 3);

    skip_bits(reader, 1 + PROFILE_BITS + LEVEL_BITS);
    for (uint32_t layer = 0; sub_layers > 0 && layer < 8; layer++)
    {
        uint32_t present = read_bits(reader, 2);

        if (layer < sub_layers)
            sub_layer_bits += (present & 2 ? PROFILE_BITS : 0) + (present & 1 ? LEVEL_BITS : 0);
    }
    skip_bits(reader, sub_layer_bits);
}

static uint32_t read_set_id(const NalFramer *framer, UnitKind kind, Bytes unit)
{
    BitReader reader = read_payload(framer, unit);

    if (kind == UNIT_VIDEO_SET)
        return read_bits(&reader, 4);
    if (kind == UNIT_SEQUENCE_SET && framer->hevc)
        skip_hevc_profiles(&reader);
    else if (kind == UNIT_SEQUENCE_SET)
        skip_bits(&reader, 24); /* profile, constraints and level */
    return read_golomb(&reader);
}

static void append_unit(Frame *frame, Bytes unit)
{
    frame_append(frame, "\0\0\0\1", 4);
    frame_append(frame, unit.data, unit.size);
}

static void remember_if_set(NalFramer *framer, Bytes unit)
{
    UnitKind kind = unit.size > 0 ? classify(framer, unit) : UNIT_OTHER;

    if (kind >= SET_KINDS || unit.size > MAX_SET_BYTES)
        return;

    uint32_t id = read_set_id(framer, kind, unit);

    if (id >= MAX_SET_IDS)
        return;
    frame_free(framer->sets[kind][id]);
    framer->sets[kind][id] = frame_create(unit.size);
    append_unit(framer->sets[kind][id], unit);
}

/* False if there is none of a kind. */
static bool append_sets(const NalFramer *framer, UnitKind kind, Frame *frame)
{
    size_t size_before = frame->size;

    for (int id = 0; id < MAX_SET_IDS; id++)
        if (framer->sets[kind][id] != NULL)
            frame_append(frame, framer->sets[kind][id]->data, framer->sets[kind][id]->size);
    return frame->size > size_before;
}

static uint32_t take_number(Bytes *rest, int width)
{
    BitReader reader = {.bytes = *rest};

    *rest = skip_bytes(*rest, width);
    return read_bits(&reader, 8 * width);
}

/* Takes the next unit, which may be empty, off the rest. False if it is cut off. */
static bool take_unit(Bytes *rest, int length_bytes, Bytes *unit)
{
    if (length_bytes > 0)
    {
        size_t size = take_number(rest, length_bytes);
        bool whole = size <= rest->size;

        *unit = (Bytes){rest->data, whole ? size : 0};
        *rest = skip_bytes(*rest, size);
        return whole;
    }
    *unit = skip_bytes(find_start_code(*rest), START_CODE_BYTES);
    *rest = find_start_code(*unit);
    unit->size -= rest->size;
    while (unit->size > 0 && unit->data[unit->size - 1] == 0)
        unit->size--;
    return true;
}

static void remember_sets(NalFramer *framer, Bytes *rest, uint32_t count, int length_bytes)
{
    Bytes unit;

    while (count-- > 0 && rest->size > 0 && take_unit(rest, length_bytes, &unit))
        remember_if_set(framer, unit);
}

NalFramer *nal_framer_create(bool hevc)
{
    NalFramer *framer = allocated(calloc(1, sizeof(NalFramer)));

    framer->hevc = hevc;
    return framer;
}

/* The records are those of ISO/IEC 14496-15. */
void nal_framer_configure(NalFramer *framer, Bytes extradata)
{
    if (extradata.size - find_start_code(extradata).size <= 1 && extradata.data[0] == 0)
    {
        framer->length_bytes = 0;
        remember_sets(framer, &extradata, UINT32_MAX, 0);
        return;
    }

    Bytes rest = skip_bytes(extradata, framer->hevc ? 21 : 4);

    framer->length_bytes = (int)(take_number(&rest, 1) & 3) + 1;
    if (!framer->hevc)
    {
        remember_sets(framer, &rest, take_number(&rest, 1) & 0x1f, 2);
        remember_sets(framer, &rest, take_number(&rest, 1), 2);
        return;
    }
    for (uint32_t arrays = take_number(&rest, 1); arrays > 0; arrays--)
        remember_sets(framer, &rest, take_number(&rest, 3) & 0xffff, 2);
}

/* Remembers the parameter sets before a packet's first slice, and returns that slice's kind. */
static UnitKind read_up_to_slice(NalFramer *framer, Bytes packet)
{
    Bytes unit;

    while (packet.size > 0 && take_unit(&packet, framer->length_bytes, &unit))
    {
        if (unit.size > 0 && classify(framer, unit) >= UNIT_SLICE)
            return classify(framer, unit);
        remember_if_set(framer, unit);
    }
    return UNIT_OTHER;
}

/* Leaves out delimiters, and the leading parameter sets if the frame has them already. */
static bool append_units(NalFramer *framer, Bytes packet, bool has_sets, Frame *frame)
{
    bool past_slice = false;
    Bytes unit;

    while (packet.size > 0)
    {
        if (!take_unit(&packet, framer->length_bytes, &unit))
            return false;
        if (unit.size == 0)
            continue;

        UnitKind kind = classify(framer, unit);

        past_slice |= kind >= UNIT_SLICE;
        if (past_slice)
            remember_if_set(framer, unit);
        if (kind != UNIT_DELIMITER && (kind >= SET_KINDS || past_slice || !has_sets))
            append_unit(frame, unit);
    }
    return true;
}

bool nal_framer_wrap(NalFramer *framer, Bytes packet, bool flagged_key, Frame *frame)
{
    /* Both allow a picture of any type. */
    static const uint8_t h264_delimiter[] = {0x09, 0xf0};
    static const uint8_t hevc_delimiter[] = {0x46, 0x01, 0x50};

    UnitKind slice = read_up_to_slice(framer, packet);
    bool key = slice >= UNIT_OPEN_KEY_SLICE || (slice == UNIT_INTRA_SLICE && flagged_key);

    if (slice < UNIT_SLICE)
        return false;
    append_unit(frame, framer->hevc ? (Bytes){hevc_delimiter, sizeof(hevc_delimiter)}
                                    : (Bytes){h264_delimiter, sizeof(h264_delimiter)});
    if (key)
    {
        append_sets(framer, UNIT_VIDEO_SET, frame);
        frame->key = append_sets(framer, UNIT_SEQUENCE_SET, frame) &&
                     append_sets(framer, UNIT_PICTURE_SET, frame);
        frame->closed = frame->key && slice == UNIT_CLOSED_KEY_SLICE;
    }
    return append_units(framer, packet, key, frame);
}

void nal_framer_free(NalFramer *framer)
{
    for (int kind = 0; kind < SET_KINDS; kind++)
        for (int id = 0; id < MAX_SET_IDS; id++)
            frame_free(framer->sets[kind][id]);
    free(framer);
}
