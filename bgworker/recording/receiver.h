/*
 * Receivers: the sockets on which recordings take UDP or RTP. Recordings of one address share its
 * socket, so they may overlap. destination.h says how an address is written.
 */
#ifndef REEL_RECORDING_RECEIVER_H
#define REEL_RECORDING_RECEIVER_H

#include "bgworker/recording/inlet.h"

/* Attach it at once. Empties `problem`, or gives NULL and says why there, in REASON_BYTES. */
Inlet *receiver_open_inlet(const char *address, char *problem);

#endif
