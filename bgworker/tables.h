/* Hash tables that last as long as the process, with each entry's key at its start. */
#ifndef REEL_TABLES_H
#define REEL_TABLES_H

#include "utils/hsearch.h"

static inline HTAB *table_by_key(const char *name, Size key_size, Size entry_size)
{
    HASHCTL control = {.keysize = key_size, .entrysize = entry_size};

    return hash_create(name, 64, &control, HASH_ELEM | HASH_BLOBS);
}

static inline HTAB *table_by_id(const char *name, Size entry_size)
{
    return table_by_key(name, sizeof(int64), entry_size);
}

#endif
