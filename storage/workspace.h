/*
 * What the scheduling modules need from their host: memory, and a chance to be stopped.
 *
 * `allocate` and `check_interrupts` may leave by longjmp. The modules hold nothing but memory
 * from `allocate`, so a host that frees it in bulk leaks nothing.
 */
#ifndef REEL_WORKSPACE_H
#define REEL_WORKSPACE_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef struct Workspace
{
    void *(*allocate)(size_t bytes); /* zeroed, and never NULL, even for no bytes */
    void (*release)(void *memory);
    void (*check_interrupts)(void);
} Workspace;

#define WORKSPACE_ARRAY(workspace, type, count)                                                    \
    ((type *)(workspace)->allocate(sizeof(type) * (size_t)(count)))

static inline void workspace_release_any(const Workspace *workspace, void *memory_or_null)
{
    if (memory_or_null != NULL)
        workspace->release(memory_or_null);
}

static inline void *workspace_enlarge(const Workspace *workspace, void *array, size_t element_bytes,
                                      int32_t count, int32_t *room)
{
    if (count < *room)
        return array;

    void *larger = workspace->allocate(element_bytes * (2 * (size_t)count + 4));

    if (count > 0)
        memcpy(larger, array, element_bytes * count);
    workspace_release_any(workspace, array);
    *room = 2 * count + 4;
    return larger;
}

/* Makes room for one more in an array that holds `count`. It may begin as NULL, with no room. */
#define WORKSPACE_MAKE_ROOM(workspace, array, count, room)                                         \
    ((array) = workspace_enlarge(workspace, array, sizeof(*(array)), count, room))

#endif
