/*
 * How far each process has come with an ingest, a conversion or an export. It is in shared memory,
 * since nothing that their transactions write can be seen until they are over.
 */
#ifndef REEL_PROGRESS_H
#define REEL_PROGRESS_H

#define PROGRESS_TEXT_BYTES 256

typedef struct Progress
{
    int pid;   /* zero in a slot that is idle */
    int64 job; /* zero in the foreground */
    char task[NAMEDATALEN];
    char clip[PROGRESS_TEXT_BYTES];
    char profile[PROGRESS_TEXT_BYTES];
    char stage[NAMEDATALEN];
    int64 done_bytes;
    int64 total_bytes;
} Progress;

Size progress_memory_size(void);
void progress_attach_memory(void);

/* A task is shown until it is ended, or its transaction or subtransaction is. */
void progress_begin(const char *task, const char *clip, const char *profile);
void progress_end(void);

/* These do nothing outside a task. */
void progress_enter_stage(const char *stage, int64 total_bytes);
void progress_advance(int64 bytes);

/* For the converter: its tasks belong to a job, and `check` may end one by raising an error. */
void progress_serve_job(int64 job, void (*check)(void));

/* Of the process with a backend id from 1 to MaxBackends. */
Progress progress_of(int backend);

#endif
