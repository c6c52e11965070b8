/*
 * Receivers: the sockets on which recordings take UDP or RTP. Recordings of one address share its
 * socket, so they may overlap. destination.h says how an address is written.
 */
#ifndef REEL_RECORDING_RECEIVER_H
#define REEL_RECORDING_RECEIVER_H

#include "bgworker/recording/recorder.h"

/* Attaches an inlet and empties `problem`, or says there why it cannot, in REASON_BYTES. */
void receiver_connect(Recorder *recorder, const char *address, char *problem);

#endif
