/* An inlet: a way by which a source's bytes come to a recorder. */
#ifndef REEL_RECORDING_INLET_H
#define REEL_RECORDING_INLET_H

#include "bgworker/link.h"
#include "storage/media/sifter.h"

typedef struct Inlet
{
    struct Recorder *recorder; /* NULL once it is detached */
    Sifter sifter;             /* its bytes are fed to this, while it is attached */

    /* There may be room again. NULL if its source cannot be made to wait. */
    void (*resume)(struct Inlet *inlet);

    /* It has been detached, because the recording is over or another has taken its place. */
    void (*close)(struct Inlet *inlet, const Report *outcome);
} Inlet;

#endif
