#include "storage/media/convert/source.h"

#include <sys/stat.h>
#include <unistd.h>

#include <libavutil/avstring.h>

#include "storage/media/convert/frame.h"
#include "storage/media/convert/report.h"

#define READ_BYTES (256 * 1024)

/* A demuxer may find its feet again after an error. One that fails this often in a row will not. */
#define MAX_FAILED_READS 1000

/* Thousands of years. Sums of a few timestamps within this bound cannot overflow. */
#define MAX_TIMESTAMP (INT64_C(1) << 56)

/* Formats that hold their own media. Playlists and the like would open other files. */
static const char allowed_formats[] =
    "mov,matroska,mpegts,mpeg,avi,flv,live_flv,asf,ogg,mxf,gxf,nut,rm,wtv,dv,ivf,nsv,nuv,dhav,"
    "h261,h263,h264,hevc,m4v,mpegvideo,vc1,av1,obu,dirac,dnxhd,yuv4mpegpipe,gif,apng,"
    "mp3,aac,loas,ac3,eac3,dts,dtshd,truehd,mlp,flac,wav,w64,aiff,caf,au,voc,amr,ape,wv,tta,tak,"
    "mpc,mpc8,shn,dsf,oma,xwma";

static void note_damage(Source *source, const char *sign)
{
    if (source->damage[0] == '\0')
        av_strlcpy(source->damage, sign, FFMIN(sizeof(source->damage), strcspn(sign, "\n") + 1));
}

/* Demuxers tell of a cut-off file only in the log. They all run in the main thread. */
static void overhear_log(void *context, int level, const char *format, va_list arguments)
{
    char message[200];
    int with_prefix = 0;

    if (level > AV_LOG_ERROR || context == NULL ||
        *(const AVClass **)context != avformat_get_class())
        return;

    Source *source = ((AVFormatContext *)context)->opaque;

    av_log_format_line2(context, level, format, arguments, message, sizeof(message), &with_prefix);
    if (source != NULL)
        note_damage(source, message);
}

static int read_at(const Source *source, int64_t position, uint8_t *buffer, int size)
{
    ssize_t count;

    while ((count = pread(source->descriptor, buffer, size, position)) < 0)
        if (errno != EINTR)
            fail_on_system("could not read the file: %m");
    return (int)count;
}

static int read_bytes(void *opaque, uint8_t *buffer, int size)
{
    Source *source = opaque;

    if (source->position >= source->size)
        return AVERROR_EOF;

    int count = read_at(source, source->position, buffer, size);

    source->position += count;
    source->bytes_read += count;
    if (source->sets_progress)
        report_progress(FFMIN(source->bytes_read, source->size));
    else
        report_headway();
    return count > 0 ? count : AVERROR_EOF;
}

static int64_t seek_bytes(void *opaque, int64_t offset, int whence)
{
    Source *source = opaque;

    if (whence == AVSEEK_SIZE)
        return source->size;
    if (whence != SEEK_SET || offset < 0)
        return AVERROR(EINVAL);
    source->position = offset;
    return offset;
}

static int refuse_to_open(AVFormatContext *format, AVIOContext **io, const char *url, int flags,
                          AVDictionary **options)
{
    return AVERROR(EPERM);
}

static int64_t measure_file(int descriptor)
{
    struct stat status;

    if (fstat(descriptor, &status) < 0)
        fail_on_system("could not examine the file: %m");
    if (S_ISDIR(status.st_mode))
        fail_on_file("it is a folder, not a file");
    if (!S_ISREG(status.st_mode))
        fail_on_file("it is a pipe, a socket or a device, not a regular file");
    if (status.st_size == 0)
        fail_on_file("the file is empty");
    return status.st_size;
}

/* Text under a media file's name draws a misleading complaint from that format's demuxer. */
static void fail_if_text(const Source *source)
{
    char start[512] = {0};
    int count = read_at(source, 0, (uint8_t *)start, sizeof(start) - 1);

    for (int i = 0; i < count; i++)
        if ((uint8_t)start[i] < ' ' && !av_isspace(start[i]))
            return;
    if (strstr(start, "#EXTM3U") || strstr(start, "ffconcat") || strstr(start, "<MPD") ||
        strstr(start, "[playlist]"))
        fail_on_file("the file is a playlist, which names media but holds none");
    fail_on_file("the file is text, not sound or video");
}

static bool is_allowed(const AVInputFormat *format)
{
    return av_match_list(format->name, allowed_formats, ',') > 0;
}

static const AVInputFormat *recognise_format(const Source *source, const char *name_hint)
{
    const AVInputFormat *format = NULL;
    int score = av_probe_input_buffer2(source->format->pb, &format, name_hint, NULL, 0, 0);

    if (score <= AVPROBE_SCORE_EXTENSION || !is_allowed(format))
        fail_if_text(source);
    if (score < 0)
        fail_on_file("the file is not in any known format of sound or video");
    if (!is_allowed(format))
        fail_on_file("the file's format, %s, is not one of the accepted formats of sound or video",
                     format->long_name ? format->long_name : format->name);
    return format;
}

static void read_header(Source *source, const AVInputFormat *format)
{
    int status = avformat_open_input(&source->format, "", format, NULL);

    if (status >= 0)
        status = avformat_find_stream_info(source->format, NULL);
    if (status == AVERROR(ENOMEM))
        require(status, "read the file's header");
    if (status < 0)
        fail_on_file("the file is damaged or cut off, and cannot be read as %s: %s",
                     format->long_name ? format->long_name : format->name,
                     source->damage[0] ? source->damage : av_err2str(status));
}

static Source *open_source(int descriptor, const char *name_hint, bool sets_progress)
{
    Source *source = allocated(av_mallocz(sizeof(Source)));
    AVFormatContext *format = allocated(avformat_alloc_context());

    av_log_set_callback(overhear_log);
    source->descriptor = descriptor;
    source->sets_progress = sets_progress;
    source->size = measure_file(descriptor);
    source->format = format;
    format->opaque = source;
    format->pb = allocated(avio_alloc_context(allocated(av_malloc(READ_BYTES)), READ_BYTES, 0,
                                              source, read_bytes, NULL, seek_bytes));
    format->io_open = refuse_to_open;

    /* These two also bind any demuxer that the chosen one starts for itself. */
    format->protocol_whitelist = allocated(av_strdup("none"));
    format->format_whitelist = allocated(av_strdup(allowed_formats));

    /* A recording may begin in the middle of a long group of pictures. */
    format->probesize = INT64_C(64) << 20;
    format->max_analyze_duration = INT64_C(15) * AV_TIME_BASE;

    read_header(source, recognise_format(source, name_hint));
    return source;
}

Source *source_open(int descriptor, const char *name_hint)
{
    return open_source(descriptor, name_hint, true);
}

Source *source_open_beside(int descriptor, const char *name_hint)
{
    return open_source(descriptor, name_hint, false);
}

static int64_t rescale_timestamp(int64_t timestamp, AVRational time_base)
{
    if (timestamp == AV_NOPTS_VALUE)
        return AV_NOPTS_VALUE;
    timestamp = av_rescale_q(timestamp, time_base, FRAME_TIME_BASE);
    return timestamp > -MAX_TIMESTAMP && timestamp < MAX_TIMESTAMP ? timestamp : AV_NOPTS_VALUE;
}

bool source_read(Source *source, AVPacket *packet)
{
    int status;

    for (int failures = 0; (status = av_read_frame(source->format, packet)) < 0; failures++)
    {
        if (status == AVERROR_EOF || failures == MAX_FAILED_READS)
            return false;
        if (status == AVERROR(ENOMEM))
            require(status, "read the file");
        note_damage(source, av_err2str(status));
    }
    if (av_packet_get_side_data(packet, AV_PKT_DATA_ENCRYPTION_INFO, NULL))
        fail_on_file("the file is encrypted");
    if (packet->flags & AV_PKT_FLAG_CORRUPT)
        note_damage(source, "a packet is incomplete");

    AVRational time_base = source->format->streams[packet->stream_index]->time_base;

    packet->pts = rescale_timestamp(packet->pts, time_base);
    packet->dts = rescale_timestamp(packet->dts, time_base);
    packet->duration = FFMAX(0, rescale_timestamp(packet->duration, time_base));
    return true;
}

void source_close(Source *source)
{
    AVIOContext *io = source->format->pb;

    avformat_close_input(&source->format);
    av_free(io->buffer);
    avio_context_free(&io);
    av_free(source);
}
