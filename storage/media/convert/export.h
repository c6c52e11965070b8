/*
 * Puts a rendition's frames, as they are, into a container that other programs expect.
 */
#ifndef REEL_CONVERT_EXPORT_H
#define REEL_CONVERT_EXPORT_H

#include "storage/media/convert/job.h"

void export_rendition(const Job *job);

#endif
