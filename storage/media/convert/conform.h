/*
 * Makes a rendition in a profile, such that all renditions of the profile can follow each other.
 */
#ifndef REEL_CONVERT_CONFORM_H
#define REEL_CONVERT_CONFORM_H

#include "storage/media/convert/job.h"

/* The job has a profile, and may be blank or dubbed. */
void conform(const Job *job);

#endif
