/*
 * Decodes one track of a source, on demand.
 *
 * Each reader has a demuxer of its own. So the tracks can be read side by side in time wherever
 * they lie in the file, and a track that has paused is never mistaken for one that is stored late.
 */
#ifndef REEL_CONVERT_READER_H
#define REEL_CONVERT_READER_H

#include "storage/media/convert/codec.h"
#include "storage/media/convert/plan.h"
#include "storage/media/convert/source.h"
#include "storage/media/convert/summary.h"

typedef struct Reader Reader;

/*
 * Takes over a source, of which the plan is the plain one. Frames are fitted to the encoder and
 * timed as fitter.h says. With no encoder they are dropped, and only their times count.
 */
Reader *reader_open(Source *source, const Plan *plan, int track_number,
                    const AVCodecContext *encoder);

/* When the first frame begins, or AV_NOPTS_VALUE if none can be decoded. */
int64_t reader_start(const Reader *reader);

/* For a reader of sound: its start, or that of another sound track that begins before it. */
int64_t reader_start_of_all_sound(const Reader *reader);

/* Decodes up to a time, to tell if the track ends after it. Pictures over by then are dropped. */
bool reader_lasts_beyond(Reader *reader, int64_t time);

/* The end of what has been decoded. */
int64_t reader_end(const Reader *reader);

/* The next frame, or NULL at the end. It stays the next until it is taken. */
const AVFrame *reader_peek(Reader *reader);

/* Hands over the frame that was peeked at. */
AVFrame *reader_take(Reader *reader);

/*
 * Whether the plain rendition of this track alone has a splice point before a time, besides those
 * that earlier calls told of.
 */
bool reader_pass_splice_points(Reader *reader, int64_t time);

/* Fills in what an outcome says of its source. */
void reader_account(const Reader *reader, Outcome *outcome);

void reader_close(Reader *reader);

#endif
