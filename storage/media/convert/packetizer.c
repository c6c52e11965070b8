#include "storage/media/convert/packetizer.h"

#include <bitstream/mpeg/pes.h>
#include <bitstream/mpeg/psi.h>
#include <bitstream/mpeg/ts.h>
#include <xxhash.h>

#include "storage/media/convert/bits.h"
#include "storage/media/convert/output.h"
#include "storage/media/convert/report.h"
#include "storage/media/converter.h"

/* Small enough to stay in the processor's cache until it is hashed and written. */
#define BUFFER_BYTES (1024 * (size_t)TS_SIZE)

#define PAYLOAD_BYTES (TS_SIZE - TS_HEADER_SIZE)
#define NO_CLOCK (-1)

struct Packetizer
{
    int slots[MAX_TRACKS];
    uint8_t stream_ids[MAX_TRACKS];
    uint8_t pat[PSI_MAX_SIZE + PSI_HEADER_SIZE];
    uint8_t pmt[PSI_MAX_SIZE + PSI_HEADER_SIZE];
    uint8_t continuity[SLOT_COUNT];
    XXH3_state_t *checksum;
    int64_t written;
    size_t buffered;
    uint8_t buffer[BUFFER_BYTES];
};

static uint8_t stream_type(enum AVCodecID codec)
{
    switch (codec)
    {
        case AV_CODEC_ID_H264:
            return PMT_STREAMTYPE_VIDEO_AVC;
        case AV_CODEC_ID_HEVC:
            return PMT_STREAMTYPE_VIDEO_HEVC;
        case AV_CODEC_ID_MPEG2VIDEO:
            return PMT_STREAMTYPE_VIDEO_MPEG2;
        case AV_CODEC_ID_AC3:
            return PMT_STREAMTYPE_ATSC_A52;
        case AV_CODEC_ID_MP3:
            return PMT_STREAMTYPE_AUDIO_MPEG1;
        default:
            return PMT_STREAMTYPE_AUDIO_ADTS;
    }
}

static uint8_t stream_id(const Track *track)
{
    if (track->is_picture)
        return PES_STREAM_ID_VIDEO_MPEG;
    return track_codec(track) == AV_CODEC_ID_AC3 ? PES_STREAM_ID_PRIVATE_1
                                                 : PES_STREAM_ID_AUDIO_MPEG;
}

static void seal_section(uint8_t *section, const uint8_t *end)
{
    psi_set_tableidext(section, TRANSPORT_PROGRAM);
    psi_set_version(section, 0);
    psi_set_current(section);
    psi_set_section(section, 0);
    psi_set_lastsection(section, 0);
    psi_set_length(section, end - section + PSI_CRC_SIZE - PSI_HEADER_SIZE);
    psi_set_crc(section);
}

static void build_pat(uint8_t *pat)
{
    uint8_t *program = pat + PAT_HEADER_SIZE;

    pat_init(pat);
    patn_init(program);
    patn_set_program(program, TRANSPORT_PROGRAM);
    patn_set_pid(program, TRANSPORT_PMT_PID);
    seal_section(pat, program + PAT_PROGRAM_SIZE);
}

/* Returns the end of the entry. */
static uint8_t *build_pmt_entry(uint8_t *entry, const Track *track, int slot)
{
    uint8_t *end = entry + PMT_ES_SIZE;

    pmtn_init(entry);
    pmtn_set_streamtype(entry, stream_type(track_codec(track)));
    pmtn_set_pid(entry, transport_slot_pid(slot));
    if (track_codec(track) == AV_CODEC_ID_AC3)
    {
        desc05_init(end);
        desc05_set_identifier(end, (const uint8_t *)"AC-3");
        end += DESC05_HEADER_SIZE;
    }
    if (!track->is_picture && strcmp(track->language, "und") != 0)
    {
        desc0a_init(end);
        desc_set_length(end, DESC0A_LANGUAGE_SIZE);
        desc0an_set_code(end + DESC0A_HEADER_SIZE, (const uint8_t *)track->language);
        desc0an_set_audiotype(end + DESC0A_HEADER_SIZE, 0);
        end += DESC0A_HEADER_SIZE + DESC0A_LANGUAGE_SIZE;
    }
    pmtn_set_desclength(entry, end - entry - PMT_ES_SIZE);
    return end;
}

static void build_pmt(uint8_t *pmt, const Plan *plan, const int *slots)
{
    uint8_t *end = pmt + PMT_HEADER_SIZE;

    pmt_init(pmt);
    pmt_set_pcrpid(pmt, transport_slot_pid(slots[0]));
    pmt_set_desclength(pmt, 0);
    for (int number = 0; number < plan->track_count; number++)
        end = build_pmt_entry(end, &plan->tracks[number], slots[number]);
    seal_section(pmt, end);
}

Packetizer *packetizer_create(const Plan *plan)
{
    Packetizer *packetizer = allocated(calloc(1, sizeof(Packetizer)));
    int first_slot = plan->tracks[0].is_picture ? SLOT_PICTURE : SLOT_FIRST_SOUND;

    for (int number = 0; number < plan->track_count; number++)
    {
        packetizer->slots[number] = first_slot + number;
        packetizer->stream_ids[number] = stream_id(&plan->tracks[number]);
    }
    build_pat(packetizer->pat);
    build_pmt(packetizer->pmt, plan, packetizer->slots);
    packetizer->checksum = allocated(XXH3_createState());
    XXH3_64bits_reset(packetizer->checksum);
    output_empty(CONVERTER_STREAM_FD);
    return packetizer;
}

static void flush(Packetizer *packetizer)
{
    XXH3_64bits_update(packetizer->checksum, packetizer->buffer, packetizer->buffered);
    output_write(CONVERTER_STREAM_FD, packetizer->written, packetizer->buffer,
                 packetizer->buffered);
    packetizer->written += (int64_t)packetizer->buffered;
    packetizer->buffered = 0;
}

/* A packet without a payload repeats the count of the one before. */
static uint8_t *begin_packet(Packetizer *packetizer, int slot, bool has_payload)
{
    if (packetizer->buffered == BUFFER_BYTES)
        flush(packetizer);

    uint8_t *packet = packetizer->buffer + packetizer->buffered;
    uint8_t *count = &packetizer->continuity[slot];

    packetizer->buffered += TS_SIZE;
    ts_init(packet);
    ts_set_pid(packet, transport_slot_pid(slot));
    if (has_payload)
    {
        ts_set_payload(packet);
        *count = (*count + 1) & 0x0f;
    }
    ts_set_cc(packet, (*count + 0x0f) & 0x0f);
    return packet;
}

static void write_section(Packetizer *packetizer, int slot, const uint8_t *section)
{
    uint16_t done = 0;

    while (done < psi_get_length(section) + PSI_HEADER_SIZE)
    {
        uint8_t *packet = begin_packet(packetizer, slot, true);
        uint8_t count = ts_get_cc(packet);
        uint8_t filled = 0;

        /* This writes a header of its own. */
        psi_split_section(packet, &filled, section, &done);
        psi_split_end(packet, &filled);
        ts_set_pid(packet, transport_slot_pid(slot));
        ts_set_cc(packet, count);
    }
}

void packetizer_write_tables(Packetizer *packetizer)
{
    write_section(packetizer, SLOT_PAT, packetizer->pat);
    write_section(packetizer, SLOT_PMT, packetizer->pmt);
}

static void set_clock(uint8_t *packet, int64_t time)
{
    tsaf_set_pcr(packet, time & TRANSPORT_TIMESTAMP_MASK);
    tsaf_set_pcrext(packet, 0);
}

void packetizer_write_clock(Packetizer *packetizer, int64_t time)
{
    uint8_t *packet = begin_packet(packetizer, packetizer->slots[0], false);

    ts_set_adaptation(packet, PAYLOAD_BYTES - 1);
    set_clock(packet, time);
}

/* Returns the size of the header. */
static size_t build_pes_header(uint8_t *header, uint8_t id, const Frame *frame)
{
    size_t size = frame->dts == frame->pts ? PES_HEADER_SIZE_PTS : PES_HEADER_SIZE_PTSDTS;
    size_t length = size - PES_HEADER_SIZE + frame->size;

    pes_init(header);
    pes_set_streamid(header, id);
    pes_set_length(header, length <= UINT16_MAX ? length : 0); /* only pictures may be unbounded */
    pes_set_headerlength(header, size - PES_HEADER_SIZE_NOPTS);
    pes_set_dataalignment(header);
    pes_set_pts(header, (frame->pts + TRANSPORT_DELAY) & TRANSPORT_TIMESTAMP_MASK);
    if (frame->dts != frame->pts)
        pes_set_dts(header, (frame->dts + TRANSPORT_DELAY) & TRANSPORT_TIMESTAMP_MASK);
    return size;
}

/* Writes a packet of any PES header and as much of the rest as fits, and returns what is left. */
static Bytes write_payload(Packetizer *packetizer, int slot, Bytes header, Bytes rest,
                           bool random_access, int64_t clock)
{
    uint8_t *packet = begin_packet(packetizer, slot, true);
    size_t least_header = clock != NO_CLOCK ? TS_HEADER_SIZE_PCR
                          : random_access   ? TS_HEADER_SIZE_AF
                                            : TS_HEADER_SIZE;
    size_t taken = FFMIN(rest.size, TS_SIZE - least_header - header.size);
    size_t adaptation = PAYLOAD_BYTES - header.size - taken;

    if (adaptation > 0)
        ts_set_adaptation(packet, adaptation - 1);
    if (random_access)
        tsaf_set_randomaccess(packet);
    if (clock != NO_CLOCK)
        set_clock(packet, clock);
    if (header.size > 0)
    {
        ts_set_unitstart(packet);
        memcpy(packet + TS_HEADER_SIZE + adaptation, header.data, header.size);
    }
    memcpy(packet + TS_SIZE - taken, rest.data, taken);
    return skip_bytes(rest, taken);
}

int packetizer_write_frame(Packetizer *packetizer, int track_number, const Frame *frame,
                           ClockRun clock)
{
    uint8_t header[PES_HEADER_SIZE_PTSDTS] = {0};
    size_t header_size = build_pes_header(header, packetizer->stream_ids[track_number], frame);
    size_t packets = (header_size + frame->size) / PAYLOAD_BYTES;
    Bytes rest = {frame->data, frame->size};
    int clocks = 0;

    for (size_t number = 0; rest.size > 0; number++)
    {
        bool first = number == 0;
        int64_t time = NO_CLOCK;

        if (clocks < clock.count && number * clock.count >= clocks * packets)
            time = clock.first + clock.step * clocks++;
        rest = write_payload(packetizer, packetizer->slots[track_number],
                             (Bytes){header, first ? header_size : 0}, rest, first && frame->key,
                             time);
    }
    return clocks;
}

int64_t packetizer_offset(const Packetizer *packetizer)
{
    return packetizer->written + (int64_t)packetizer->buffered;
}

SplicePoint packetizer_position(const Packetizer *packetizer)
{
    SplicePoint point = {.offset = packetizer_offset(packetizer)};

    memcpy(point.continuity, packetizer->continuity, sizeof(point.continuity));
    return point;
}

uint64_t packetizer_finish(Packetizer *packetizer)
{
    flush(packetizer);
    return XXH3_64bits_digest(packetizer->checksum);
}

void packetizer_free(Packetizer *packetizer)
{
    XXH3_freeState(packetizer->checksum);
    free(packetizer);
}
