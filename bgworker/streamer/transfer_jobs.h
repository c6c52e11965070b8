/* The streamer's side of transfers: it makes jobs for its disks of the slots that are submitted. */
#ifndef REEL_TRANSFER_JOBS_H
#define REEL_TRANSFER_JOBS_H

/* Once: what its predecessor left running is done again. */
void transfers_recover(void);

/* Hands submitted slots to their disks. */
void transfers_serve(void);

/* Before each sweep: adds the writes that are booked. */
void transfers_book_writes(void);

#endif
