/*
 * The contract between a backend and pg_reel_convert, the child that makes a rendition.
 *
 * The child's first argument is the source's file name. It is a hint for recognising the format,
 * and is never opened: all input and output goes through the descriptors below. Any further
 * arguments are key=value. A bad one is reported as an error, with CONVERTER_EXIT_BAD_FILE.
 */
#ifndef REEL_MEDIA_CONVERTER_H
#define REEL_MEDIA_CONVERTER_H

#include <stdint.h>

#define CONVERTER_PROGRAM "pg_reel_convert"

#define CONVERTER_SOURCE_FD 0 /* a regular file */
#define CONVERTER_STREAM_FD 1 /* an empty regular file, for the transport stream */
#define CONVERTER_INDEX_FD 3  /* an empty regular file, for the index */
#define CONVERTER_REPORT_FD 4 /* a pipe */
#define CONVERTER_SECOND_FD 5 /* a regular file, only with CONVERTER_KEY_SOUND or _SPEED */

/*
 * A profile. Both codecs must be given, and with each that is not "none" the keys below it. All
 * renditions of a profile have one signature. They have a splice point at the frame nearest to
 * each of the source's, counting shown times from the first.
 */
#define CONVERTER_KEY_VIDEO_CODEC "video_codec" /* h264, hevc or none */
#define CONVERTER_KEY_WIDTH "width"             /* even, from 16 */
#define CONVERTER_KEY_HEIGHT "height"           /* likewise */
#define CONVERTER_KEY_FRAME_RATE "frame_rate"   /* from 1 to 240, as 25 or 30000/1001 */
#define CONVERTER_KEY_VIDEO_RATE "video_rate"   /* a cap, in bits a second */
#define CONVERTER_KEY_AUDIO_CODEC "audio_codec" /* aac, ac3 or none */
#define CONVERTER_KEY_CHANNELS "channels"       /* 1, 2 or 6 */
#define CONVERTER_KEY_SAMPLE_RATE "sample_rate" /* one of the codec's, from 16000 */
#define CONVERTER_KEY_AUDIO_RATE "audio_rate"   /* in bits a second */

/* With a profile: the longest time between splice points, up to 12000. It is 2000 if not given. */
#define CONVERTER_KEY_KEYFRAME_MS "keyframe_ms"

/* 1, with a profile and no source: up to a second of black and silence, cut at every frame. */
#define CONVERTER_KEY_BLANK "blank"

/* 1: the source's picture with the sound of CONVERTER_SECOND_FD, for as long as the picture lasts.
 */
#define CONVERTER_KEY_SOUND "sound"

/*
 * slow or fast: the source, a rendition whose index is on CONVERTER_SECOND_FD, at that speed and
 * with the same splice points. It ends at the one that is given, and the source need go no further.
 */
#define CONVERTER_KEY_SPEED "speed"
#define CONVERTER_KEY_END_KEYFRAME "end_keyframe"

/* mp4, matroska or mpegts: the source, a rendition, in that container, with no index or facts. */
#define CONVERTER_KEY_EXPORT "export"
#define CONVERTER_KEY_TITLE "title" /* of an export */

#define CONVERTER_EXIT_DONE 0     /* both outputs are whole */
#define CONVERTER_EXIT_BAD_FILE 1 /* the source cannot become a rendition */
#define CONVERTER_EXIT_SYSTEM 2   /* a read, a write or an allocation failed */

/*
 * A report is a line of valid UTF-8 without control characters: one of these words, a space and
 * the rest. Progress starts again from zero if a copy proves unfit and the source is read anew.
 */
#define CONVERTER_REPORT_PROGRESS "progress" /* bytes of the source read */
#define CONVERTER_REPORT_NOTICE "notice"     /* something was left out or converted */
#define CONVERTER_REPORT_WARNING "warning"   /* the source is damaged */
#define CONVERTER_REPORT_FACT "fact"         /* a key, a space and a value */
#define CONVERTER_REPORT_ERROR "error"       /* the cause of the failing exit that follows */

/* Renditions that share this fact can be spliced. One that cannot be cut cleanly has none. */
#define CONVERTER_FACT_SIGNATURE "signature"

/* A report, with its newline, is shorter than this. */
#define CONVERTER_REPORT_BYTES 1000

/* The child reports progress every second, so one that is silent for this long is stuck. */
#define CONVERTER_SILENCE_SECONDS 60

/* The address space within which the child handles any source that is inside the limits below. */
#define CONVERTER_MEMORY_BYTES (INT64_C(4) << 30)

#define CONVERTER_MAX_HOURS 48
#define CONVERTER_MAX_PICTURE_SIDE 8192

#endif
