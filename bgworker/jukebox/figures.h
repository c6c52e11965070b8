/* A jukebox's timing model, from its rows. The caller has connected to SPI. */
#ifndef REEL_JUKEBOX_FIGURES_H
#define REEL_JUKEBOX_FIGURES_H

#include "storage/jukebox/model.h"

/*
 * Of the jukebox with an id or, if `ready_made` is not NULL, of that row of reel.jukebox_models.
 * Returns a bit for each drive that is in service. A number with no row is never in service, and a
 * robot with no row reaches no drive. If there is no such jukebox, the model has no shelves.
 */
uint64 read_jukebox_figures(JukeboxModel *model, int32 jukebox, const char *ready_made);

#endif
