#include "postgres.h"

#include "bgworker/streamer/source.h"
#include "bgworker/tables.h"

typedef struct KnownSource
{
    int64 id;
    Source *source;
} KnownSource;

static HTAB *known_sources;

void sources_init(void)
{
    known_sources = table_by_id("sources", sizeof(KnownSource));
}

Source *source_create(Placement *placement)
{
    int width = placement->map.geometry.width;
    Source *source = palloc0(offsetof(Source, disks) + width * sizeof(Disk *));

    source->placement = placement;
    for (int strip = 0; strip < width; strip++)
        source->disks[strip] = disk_acquire(&placement->volumes[strip]);
    source->whole.parts = &source->whole_part;
    script_set_whole(&source->whole, source_part(source, 0, 0));
    return source;
}

Part source_part(Source *source, int32 first_keyframe, int32 end_keyframe)
{
    Part part = placement_part(source->placement, first_keyframe, end_keyframe);

    part.source = source_hold(source);
    return part;
}

void sources_add(const char *packed, Size size)
{
    Placement *placement = placement_unpack(packed, size);
    KnownSource *known;

    if (placement == NULL)
    {
        ereport(WARNING, errcode(ERRCODE_DATA_CORRUPTED),
                errmsg("a placement does not agree with its index, and cannot be played"));
        return;
    }
    sources_forget(placement->id);
    known = hash_search(known_sources, &placement->id, HASH_ENTER, NULL);
    known->source = source_create(placement);
}

void sources_forget(int64 id)
{
    Source *source = sources_find(id);

    if (source == NULL)
        return;
    hash_search(known_sources, &id, HASH_REMOVE, NULL);
    source_release(source);
}

void sources_forget_all(void)
{
    HASH_SEQ_STATUS scan;
    KnownSource *known;

    hash_seq_init(&scan, known_sources);
    while ((known = hash_seq_search(&scan)) != NULL)
        sources_forget(known->id);
}

Source *sources_find(int64 id)
{
    KnownSource *known = hash_search(known_sources, &id, HASH_FIND, NULL);

    return known == NULL ? NULL : known->source;
}

Source *source_hold(Source *source)
{
    source->references++;
    return source;
}

void source_release(Source *source)
{
    if (--source->references > 0)
        return;
    for (int strip = 0; strip < source->placement->map.geometry.width; strip++)
        disk_release(source->disks[strip]);
    placement_free(source->placement);
    pfree(source);
}
