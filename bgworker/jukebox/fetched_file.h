/*
 * A plain file that a jukebox is fetching. It is written under another name, and gets its own only
 * when it is whole.
 */
#ifndef REEL_JUKEBOX_FETCHED_FILE_H
#define REEL_JUKEBOX_FETCHED_FILE_H

typedef struct FetchedFile FetchedFile;

/* In the current memory context. NULL, with errno set, if it cannot. */
FetchedFile *fetched_file_create(const char *path, int64 staging);

/* Gives how many of the bytes it has written, or -1 with errno set. */
int64 fetched_file_append(FetchedFile *file, const char *bytes, int64 size);

/* XXH3 of what has been written. */
uint64 fetched_file_checksum(const FetchedFile *file);

/* Makes it durable under its name. Gives NULL, or with errno set the verb for what failed. */
const char *fetched_file_deliver(FetchedFile *file);

/* Leaves nothing behind, unless it has been delivered. */
void fetched_file_close(FetchedFile *file);

#endif
