/*
 * What the scheduling modules need from their host: memory, and a chance to be stopped.
 *
 * `allocate` and `check_interrupts` may leave by longjmp. The modules hold nothing but memory
 * from `allocate`, so a host that frees it in bulk leaks nothing.
 */
#ifndef REEL_WORKSPACE_H
#define REEL_WORKSPACE_H

#include <stddef.h>

typedef struct Workspace
{
    void *(*allocate)(size_t bytes); /* zeroed, and never NULL, even for no bytes */
    void (*release)(void *memory);
    void (*check_interrupts)(void);
} Workspace;

#define WORKSPACE_ARRAY(workspace, type, count)                                                    \
    ((type *)(workspace)->allocate(sizeof(type) * (size_t)(count)))

#endif
