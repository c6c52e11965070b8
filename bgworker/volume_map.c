#include "postgres.h"

#include "utils/varlena.h"

#include "bgworker/settings.h"
#include "bgworker/volume_map.h"

/* Cuts an entry in two, and gives the second half. NULL unless both are absolute paths. */
static char *split_entry(char *entry)
{
    char *target = strchr(entry, '=');

    if (target == NULL || !is_absolute_path(entry) || !is_absolute_path(target + 1))
        return NULL;
    *target++ = '\0';
    canonicalize_path(entry);
    return target;
}

bool volume_map_is_valid(const char *map)
{
    List *entries;
    ListCell *cell;

    if (!SplitDirectoriesString(pstrdup(map), ',', &entries))
        return false;
    foreach (cell, entries)
        if (split_entry(lfirst(cell)) == NULL)
            return false;
    return true;
}

const char *volume_map_apply(const char *path)
{
    List *entries;
    ListCell *cell;

    /* Without the preload there are no settings. */
    if (settings.volume_map == NULL ||
        !SplitDirectoriesString(pstrdup(settings.volume_map), ',', &entries))
        return path;
    foreach (cell, entries)
    {
        char *origin = lfirst(cell);
        char *target = split_entry(origin);
        size_t length = strcmp(origin, "/") == 0 ? 0 : strlen(origin);

        if (strncmp(path, origin, length) == 0 && (path[length] == '/' || path[length] == '\0'))
            return psprintf("%s%s", target, path + length);
    }
    return path;
}
