#include "postgres.h"

#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "storage/backendid.h"
#include "storage/shmem.h"
#include "storage/spin.h"
#include "utils/resowner.h"

#include "bgworker/progress.h"

typedef struct Slot
{
    slock_t mutex;
    Progress progress;
} Slot;

static Slot *slots;
static Progress own;
static ResourceOwner task_owner;
static void (*check_job)(void);

Size progress_memory_size(void)
{
    return MaxBackends * sizeof(Slot);
}

void progress_attach_memory(void)
{
    bool found;

    slots = ShmemInitStruct("pg_reel progress", progress_memory_size(), &found);
    for (int i = 0; !found && i < MaxBackends; i++)
    {
        SpinLockInit(&slots[i].mutex);
        slots[i].progress = (Progress){0};
    }
}

static void publish(void)
{
    Slot *slot = &slots[MyBackendId - 1];

    SpinLockAcquire(&slot->mutex);
    slot->progress = own;
    SpinLockRelease(&slot->mutex);
}

static void on_release(ResourceReleasePhase phase, bool commit, bool top_level, void *argument)
{
    if (CurrentResourceOwner == task_owner)
        progress_end();
}

static void copy_text(char *to, int room, const char *text)
{
    strlcpy(to, text, pg_mbcliplen(text, (int)strlen(text), room - 1) + 1);
}

void progress_begin(const char *task, const char *clip, const char *profile)
{
    static bool registered;

    if (!registered)
        RegisterResourceReleaseCallback(on_release, NULL);
    registered = true;

    task_owner = CurTransactionResourceOwner;
    own = (Progress){.pid = MyProcPid, .job = own.job};
    copy_text(own.task, sizeof(own.task), task);
    copy_text(own.clip, sizeof(own.clip), clip);
    copy_text(own.profile, sizeof(own.profile), profile);
    publish();
}

void progress_end(void)
{
    if (own.pid == 0)
        return;
    own.pid = 0;
    publish();
}

void progress_enter_stage(const char *stage, int64 total_bytes)
{
    copy_text(own.stage, sizeof(own.stage), stage);
    own.done_bytes = 0;
    own.total_bytes = total_bytes;
    progress_advance(0);
}

void progress_advance(int64 bytes)
{
    if (own.pid == 0)
        return;
    own.done_bytes += bytes;
    publish();
    if (check_job != NULL)
        check_job();
}

void progress_serve_job(int64 job, void (*check)(void))
{
    own.job = job;
    check_job = check;
}

Progress progress_of(int backend)
{
    Slot *slot = &slots[backend - 1];
    Progress progress;

    SpinLockAcquire(&slot->mutex);
    progress = slot->progress;
    SpinLockRelease(&slot->mutex);
    return progress;
}
