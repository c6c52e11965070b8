#include "storage/media/convert/picture_encoding.h"

#include <libavfilter/avfilter.h>
#include <libavutil/opt.h>
#include <libavutil/pixdesc.h>

#include "storage/media/convert/codec.h"
#include "storage/media/convert/report.h"

/* The busiest second is what gets reserved, so the rate has a ceiling: 12 Mb/s for 1080p30. */
#define PEAK_BITS_PER_PIXEL 0.2
#define LEAST_PEAK_RATE 1e6
#define GREATEST_PEAK_RATE 60e6

/* The height of PAL, the tallest picture of standard definition. */
#define MAX_STANDARD_HEIGHT 576

/* How to show a picture, from the signs in its display matrix. */
typedef struct Turn
{
    bool transposed;
    bool mirrored; /* left to right, after any transposing */
    bool flipped;  /* top to bottom, likewise */
} Turn;

static Turn read_turn(const AVStream *stream)
{
    size_t size = 0;
    const int32_t *matrix =
        (const int32_t *)av_stream_get_side_data(stream, AV_PKT_DATA_DISPLAYMATRIX, &size);

    if (matrix == NULL || size < 9 * sizeof(int32_t))
        return (Turn){0};
    if (llabs(matrix[1]) > llabs(matrix[0]))
        return (Turn){.transposed = true, .mirrored = matrix[3] < 0, .flipped = matrix[1] < 0};
    return (Turn){.mirrored = matrix[0] < 0, .flipped = matrix[4] < 0};
}

bool picture_needs_turning(const AVStream *stream)
{
    Turn turn = read_turn(stream);

    return turn.transposed || turn.mirrored || turn.flipped;
}

static bool is_credible_rate(AVRational rate)
{
    return rate.num > 0 && rate.den > 0 && av_q2d(rate) >= 0.01 && av_q2d(rate) < 1000;
}

AVRational picture_frame_rate(AVFormatContext *format, AVStream *stream)
{
    AVRational guess = av_guess_frame_rate(format, stream, NULL);
    AVRational mean = stream->avg_frame_rate;

    /* The guess is a rate that all timestamps fit, which for uneven ones is far too high. */
    if (is_credible_rate(mean) && (!is_credible_rate(guess) || av_q2d(guess) > 1.5 * av_q2d(mean)))
        return mean;
    return is_credible_rate(guess) ? guess : (AVRational){25, 1};
}

int64_t picture_usual_duration(AVFormatContext *format, AVStream *stream)
{
    return av_rescale_q(1, av_inv_q(picture_frame_rate(format, stream)), FRAME_TIME_BASE);
}

/* A picture's size, and the shape of its pixels, once it is upright. */
typedef struct Geometry
{
    int width;
    int height;
    AVRational pixel_shape;
} Geometry;

static Geometry upright_geometry(const AVStream *stream, const AVFrame *picture)
{
    AVRational shape = stream->sample_aspect_ratio.num > 0 ? stream->sample_aspect_ratio
                                                           : picture->sample_aspect_ratio;

    if (shape.num <= 0 || shape.den <= 0)
        shape = (AVRational){1, 1};
    if (read_turn(stream).transposed)
        return (Geometry){picture->height, picture->width, av_inv_q(shape)};
    return (Geometry){picture->width, picture->height, shape};
}

/* Colour has half the resolution, so sizes must be even. */
static int even_size(double size)
{
    return FFMAX(2, (int)lrint(size) & ~1);
}

static bool needs_tone_mapping(const AVFrame *picture)
{
    return (picture->color_trc == AVCOL_TRC_SMPTE2084 ||
            picture->color_trc == AVCOL_TRC_ARIB_STD_B67) &&
           picture->color_primaries == AVCOL_PRI_BT2020 &&
           picture->colorspace == AVCOL_SPC_BT2020_NCL && avfilter_get_by_name("zscale") != NULL;
}

static bool is_rgb(const AVFrame *picture)
{
    return av_pix_fmt_desc_get(picture->format)->flags &
           (AV_PIX_FMT_FLAG_RGB | AV_PIX_FMT_FLAG_PAL);
}

static void use_standard_colours(AVCodecContext *encoder)
{
    encoder->pix_fmt = AV_PIX_FMT_YUV420P;
    encoder->color_range = AVCOL_RANGE_MPEG;
    encoder->colorspace = AVCOL_SPC_BT709;
    encoder->color_primaries = AVCOL_PRI_BT709;
    encoder->color_trc = AVCOL_TRC_BT709;
}

static void choose_colours(AVCodecContext *encoder, const AVFrame *first)
{
    use_standard_colours(encoder);
    if (needs_tone_mapping(first) || is_rgb(first))
        return;
    encoder->colorspace = first->colorspace;
    encoder->color_primaries = first->color_primaries;
    encoder->color_trc = first->color_trc;
}

/* A picture that names no matrix has BT.601 if it is small, as players assume. */
static bool needs_standard_matrix(const AVFrame *picture, const AVCodecContext *encoder)
{
    if (is_rgb(picture))
        return true;
    if (encoder->colorspace != AVCOL_SPC_BT709 || needs_tone_mapping(picture))
        return false;
    if (picture->colorspace == AVCOL_SPC_UNSPECIFIED)
        return picture->height <= MAX_STANDARD_HEIGHT;
    return picture->colorspace != AVCOL_SPC_BT709;
}

/* Reordering delays decoding by two frames, which is too long where frames may be sparse. */
static bool suits_reordering(const AVCodecContext *encoder, const AVStream *stream)
{
    double rate = av_q2d(encoder->framerate);

    return rate >= 10 && fabs(av_q2d(stream->r_frame_rate) / rate - 1) < 0.01 &&
           fabs(av_q2d(stream->avg_frame_rate) / rate - 1) < 0.01;
}

static AVCodecContext *allocate_encoder(const char *library)
{
    const AVCodec *codec = avcodec_find_encoder_by_name(library);

    if (codec == NULL)
        fail_on_system("the video must be converted, but FFmpeg was built without %s", library);
    return allocated(avcodec_alloc_context3(codec));
}

static void set_options(AVCodecContext *encoder, const char *options)
{
    require(av_opt_set_from_string(encoder->priv_data, options, NULL, "=", " "),
            "set up the video encoder");
}

AVCodecContext *picture_encoder_create(AVFormatContext *format, AVStream *stream,
                                       const AVFrame *first)
{
    AVCodecContext *encoder = allocate_encoder("libx264");
    Geometry upright = upright_geometry(stream, first);
    double scale = fmin(1, sqrt(MAX_ENCODED_PIXELS / ((double)upright.width * upright.height)));

    encoder->width = even_size(upright.width * scale);
    encoder->height = even_size(upright.height * scale);
    encoder->sample_aspect_ratio = upright.pixel_shape;
    encoder->time_base = FRAME_TIME_BASE;
    encoder->framerate = picture_frame_rate(format, stream);
    choose_colours(encoder, first);
    if (!suits_reordering(encoder, stream))
        encoder->max_b_frames = 0;

    double pixel_rate = fmax(25, av_q2d(encoder->framerate)) * encoder->width * encoder->height;

    encoder->rc_max_rate =
        (int64_t)av_clipd(pixel_rate * PEAK_BITS_PER_PIXEL, LEAST_PEAK_RATE, GREATEST_PEAK_RATE);
    encoder->rc_buffer_size = (int)encoder->rc_max_rate;

    /* The transcoder places every keyframe. Without force-cfr, the header would claim 90 kHz. */
    set_options(encoder, "preset=veryfast crf=21 forced-idr=1 "
                         "x264-params=keyint=infinite:scenecut=0:force-cfr=1");
    return encoder;
}

/* Left alone, x265 starts a thread for every core and writes its settings into every keyframe. */
static void set_hevc_options(AVCodecContext *encoder)
{
    char options[200];

    (void)snprintf(options, sizeof(options),
                   "preset=ultrafast crf=24 forced-idr=1 x265-params=keyint=-1:scenecut=0:"
                   "open-gop=0:bframes=0:info=0:log-level=none:pools=%d",
                   codec_thread_count(encoder->width, encoder->height));
    set_options(encoder, options);
}

AVCodecContext *picture_encoder_for_profile(const Profile *profile)
{
    bool hevc = profile->video_codec == AV_CODEC_ID_HEVC;
    AVCodecContext *encoder = allocate_encoder(hevc ? "libx265" : "libx264");

    encoder->width = profile->width;
    encoder->height = profile->height;
    encoder->sample_aspect_ratio = (AVRational){1, 1};
    encoder->framerate = profile->frame_rate;
    encoder->time_base = av_inv_q(profile->frame_rate);
    use_standard_colours(encoder);
    encoder->max_b_frames = 0;
    encoder->rc_max_rate = profile->video_rate;
    encoder->rc_buffer_size = profile->video_rate;
    if (hevc)
        set_hevc_options(encoder);
    else
        set_options(encoder, "preset=veryfast crf=21 forced-idr=1 "
                             "x264-params=keyint=infinite:scenecut=0:force-cfr=1:stitchable=1");
    return encoder;
}

/* A picture of another shape than the encoder's keeps its own, between black bars. */
static void describe_fitting(AVBPrint *filters, Geometry upright, const AVCodecContext *encoder)
{
    double shape = av_q2d(upright.pixel_shape) * upright.width / upright.height;
    double room = av_q2d(encoder->sample_aspect_ratio) * encoder->width / encoder->height;
    int width = encoder->width;
    int height = encoder->height;

    if (shape < room * 0.98)
        width = even_size(width * shape / room);
    else if (shape > room * 1.02)
        height = even_size(height * room / shape);

    /* Losing an odd row is better than blurring all the others. */
    if (upright.width == width + 1 || upright.height == height + 1)
        av_bprintf(filters, ",crop=%d:%d:0:0", FFMIN(upright.width, even_size(upright.width)),
                   FFMIN(upright.height, even_size(upright.height)));
    av_bprintf(filters, ",scale=%d:%d:out_range=tv", width, height);
}

void picture_describe_filters(AVBPrint *filters, const AVStream *stream, const AVFrame *picture,
                              bool deinterlace, const AVCodecContext *encoder)
{
    Turn turn = read_turn(stream);

    av_bprintf(filters, "buffer=video_size=%dx%d:pix_fmt=%d:time_base=1/%" PRId64, picture->width,
               picture->height, picture->format, TRANSPORT_HZ);
    if (deinterlace)
        av_bprintf(filters, ",yadif=deint=interlaced");
    av_bprintf(filters, "%s%s%s", turn.transposed ? ",transpose=cclock_flip" : "",
               turn.mirrored ? ",hflip" : "", turn.flipped ? ",vflip" : "");
    describe_fitting(filters, upright_geometry(stream, picture), encoder);
    if (needs_standard_matrix(picture, encoder))
        av_bprintf(filters, ":out_color_matrix=bt709");
    if (needs_tone_mapping(picture))
        av_bprintf(filters, ",zscale=t=linear:npl=100,format=gbrpf32le,zscale=p=bt709,"
                            "tonemap=hable:desat=0,zscale=t=bt709:m=bt709:r=tv");
    av_bprintf(filters, ",format=yuv420p,pad=%d:%d:-1:-1,setsar=%d/%d:max=65535,buffersink",
               encoder->width, encoder->height, encoder->sample_aspect_ratio.num,
               encoder->sample_aspect_ratio.den);
}
