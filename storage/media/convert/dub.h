/*
 * Dubbing: the picture of one source with the sound of another, for as long as the picture lasts.
 */
#ifndef REEL_CONVERT_DUB_H
#define REEL_CONVERT_DUB_H

#include "storage/media/convert/plan.h"
#include "storage/media/convert/source.h"

/* Copies the picture. All sound tracks are encoded, so that silence can follow them. */
void dub(const char *name_hint);

/* Gives up if the source that is to give the picture has none. */
void dub_require_picture(const Plan *plain);

/* When the unused picture of the sound's source begins, or AV_NOPTS_VALUE if it has none. */
int64_t dub_picture_start(const Source *source, const Plan *plain);

#endif
