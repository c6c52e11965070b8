/*
 * Retiming: a rendition at another speed, which can be spliced with it at any of its keyframes.
 *
 * The pictures are copied and only their times change, so even open groups decode across a splice.
 * Sound is stretched at the same pitch and encoded as it was.
 */
#ifndef REEL_CONVERT_RETIME_H
#define REEL_CONVERT_RETIME_H

#include "storage/media/convert/job.h"

void retime(const Job *job);

#endif
