/*
 * reel.volume_map: where this server has the folders that reel.volumes names. It is a list of
 * OLD=NEW, and the first OLD that is a path's folder or lies above it is replaced.
 */
#ifndef REEL_VOLUME_MAP_H
#define REEL_VOLUME_MAP_H

bool volume_map_is_valid(const char *map);

/* Gives the path itself if the map says nothing of it. */
const char *volume_map_apply(const char *path);

#endif
