#include "storage/media/convert/export.h"

#include "storage/media/convert/frame.h"
#include "storage/media/convert/output.h"
#include "storage/media/convert/plan.h"
#include "storage/media/convert/report.h"
#include "storage/media/convert/source.h"
#include "storage/media/converter.h"

#define WRITE_BYTES (256 * 1024)

typedef struct Exporter
{
    Source *source;
    Plan plan;
    AVFormatContext *file;
    int64_t position;
    int64_t start; /* the source's time at which the file begins to play */
    int64_t last_dts[MAX_TRACKS];
} Exporter;

static int write_bytes(void *opaque, uint8_t *bytes, int size)
{
    Exporter *exporter = opaque;

    output_write(CONVERTER_STREAM_FD, exporter->position, bytes, size);
    exporter->position += size;
    return size;
}

static int64_t seek_bytes(void *opaque, int64_t offset, int whence)
{
    Exporter *exporter = opaque;

    if (whence != SEEK_SET || offset < 0)
        return AVERROR(EINVAL);
    exporter->position = offset;
    return offset;
}

static void add_stream(Exporter *exporter, int number)
{
    const Track *track = &exporter->plan.tracks[number];
    const AVStream *from = track_stream(track, exporter->source->format);
    AVStream *to = allocated(avformat_new_stream(exporter->file, NULL));

    require(avcodec_parameters_copy(to->codecpar, from->codecpar), "describe a track");
    to->codecpar->codec_tag = 0;
    to->time_base = track->is_picture ? FRAME_TIME_BASE : av_make_q(1, to->codecpar->sample_rate);
    to->avg_frame_rate = from->avg_frame_rate;
    to->sample_aspect_ratio = from->codecpar->sample_aspect_ratio;
    if (number <= plan_first_sound(&exporter->plan))
        to->disposition = AV_DISPOSITION_DEFAULT;
    if (strcmp(track->language, "und") != 0)
        require(av_dict_set(&to->metadata, "language", track->language, 0), "describe a track");
    exporter->last_dts[number] = INT64_MIN;
}

static void begin_file(Exporter *exporter, const Job *job)
{
    require(avformat_alloc_output_context2(&exporter->file, NULL, job->export_format, NULL),
            "begin the file");
    exporter->file->pb =
        allocated(avio_alloc_context(allocated(av_malloc(WRITE_BYTES)), WRITE_BYTES, 1, exporter,
                                     NULL, write_bytes, seek_bytes));
    for (int number = 0; number < exporter->plan.track_count; number++)
        add_stream(exporter, number);
    require(av_dict_set(&exporter->file->metadata, "title", job->title, 0), "set the title");
    output_empty(CONVERTER_STREAM_FD);
    require(avformat_write_header(exporter->file, NULL), "begin the file");
}

static void write_packet(Exporter *exporter, int number, AVPacket *packet)
{
    if (packet->dts == AV_NOPTS_VALUE || packet->pts == AV_NOPTS_VALUE)
        fail_on_file("the file is not a rendition: a frame has no timestamp");
    packet->stream_index = number;
    packet->dts -= exporter->start;
    packet->pts -= exporter->start;
    av_packet_rescale_ts(packet, FRAME_TIME_BASE, exporter->file->streams[number]->time_base);

    /* Frames that overlap at a join may fall on one tick of a coarser clock. */
    packet->dts = FFMAX(packet->dts, exporter->last_dts[number] + 1);
    packet->pts = FFMAX(packet->pts, packet->dts);
    exporter->last_dts[number] = packet->dts;
    require(av_interleaved_write_frame(exporter->file, packet), "write a frame");
}

void export_rendition(const Job *job)
{
    Exporter exporter = {.source = source_open(CONVERTER_SOURCE_FD, job->name_hint)};
    AVFormatContext *format = exporter.source->format;
    AVPacket *packet = allocated(av_packet_alloc());

    plan_make(&exporter.plan, format);
    if (format->start_time != AV_NOPTS_VALUE)
        exporter.start = av_rescale_q(format->start_time, AV_TIME_BASE_Q, FRAME_TIME_BASE);
    begin_file(&exporter, job);
    while (source_read(exporter.source, packet))
    {
        int number = plan_find_track(&exporter.plan, packet->stream_index);

        if (number >= 0)
            write_packet(&exporter, number, packet);
        av_packet_unref(packet);
    }
    require(av_write_trailer(exporter.file), "end the file");

    av_packet_free(&packet);
    av_free(exporter.file->pb->buffer);
    avio_context_free(&exporter.file->pb);
    avformat_free_context(exporter.file);
    source_close(exporter.source);
}
