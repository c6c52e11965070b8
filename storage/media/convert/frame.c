#include "storage/media/convert/frame.h"

#include <stdlib.h>
#include <string.h>

#include "storage/media/convert/report.h"

/* Enough for the headers that framing adds to most frames. */
#define HEADROOM_BYTES 32

Frame *frame_create(size_t expected_size)
{
    Frame *frame = allocated(calloc(1, sizeof(Frame)));

    frame->capacity = expected_size + HEADROOM_BYTES;
    frame->data = allocated(malloc(frame->capacity));
    return frame;
}

void frame_append(Frame *frame, const void *bytes, size_t size)
{
    if (size > frame->capacity - frame->size)
    {
        frame->capacity += size + frame->capacity / 4;
        frame->data = allocated(realloc(frame->data, frame->capacity));
    }
    memcpy(frame->data + frame->size, bytes, size);
    frame->size += size;
}

void frame_free(Frame *frame)
{
    if (frame != NULL)
        free(frame->data);
    free(frame);
}
