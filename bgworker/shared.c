#include "postgres.h"

#include <signal.h>
#include <sys/eventfd.h>

#include "miscadmin.h"
#include "port/atomics.h"
#include "storage/fd.h"
#include "storage/ipc.h"
#include "storage/latch.h"
#include "storage/lwlock.h"
#include "storage/shmem.h"
#include "storage/spin.h"

#include "bgworker/board.h"
#include "bgworker/progress.h"
#include "bgworker/settings.h"
#include "bgworker/shared.h"
#include "bgworker/slots.h"
#include "storage/clock.h"

#define MOST_SUSPICIONS 64

typedef struct Shared
{
    pg_atomic_uint64 commit_count;
    ClockOffset clock;
    pg_atomic_uint32 database_state;
    slock_t mutex; /* guards the rest */
    Latch *latches[WORKER_COUNT];
    StreamerState streamer;
    dsm_handle offered_links[WORKER_COUNT];
    Suspicion suspicions[MOST_SUSPICIONS];
    int suspicion_count;
} Shared;

Settings settings;

static Shared *shared;
static int doorbell = -1;
static shmem_request_hook_type previous_request_hook;
static shmem_startup_hook_type previous_startup_hook;

static void request_memory(void)
{
    if (previous_request_hook != NULL)
        previous_request_hook();
    RequestAddinShmemSpace(sizeof(Shared) + board_memory_size() + slots_memory_size() +
                           progress_memory_size());
}

static void attach_memory(void)
{
    bool found;

    if (previous_startup_hook != NULL)
        previous_startup_hook();

    LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
    shared = ShmemInitStruct("pg_reel", sizeof(Shared), &found);
    wall_clock_share(&shared->clock);
    if (!found)
    {
        memset(shared, 0, sizeof(Shared));
        pg_atomic_init_u64(&shared->commit_count, 0);
        pg_atomic_init_u32(&shared->database_state, DATABASE_PRESUMED);
        SpinLockInit(&shared->mutex);
        wall_clock_correct(PG_INT64_MAX);
    }
    board_attach_memory();
    slots_attach_memory();
    progress_attach_memory();
    LWLockRelease(AddinShmemInitLock);
}

void shared_install(void)
{
    /* Every server process inherits it from the postmaster. */
    doorbell = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (doorbell < 0)
        ereport(FATAL, errcode_for_file_access(), errmsg("could not create an eventfd: %m"));
    ReserveExternalFD();

    previous_request_hook = shmem_request_hook;
    shmem_request_hook = request_memory;
    previous_startup_hook = shmem_startup_hook;
    shmem_startup_hook = attach_memory;
}

bool shared_exists(void)
{
    return shared != NULL;
}

static void unregister_worker(int code, Datum argument)
{
    Worker worker = DatumGetInt32(argument);

    SpinLockAcquire(&shared->mutex);
    shared->latches[worker] = NULL;
    if (worker == WORKER_STREAMER)
        shared->streamer.running = false;
    SpinLockRelease(&shared->mutex);
}

void shared_register_worker(Worker worker)
{
    before_shmem_exit(unregister_worker, Int32GetDatum(worker));
    SpinLockAcquire(&shared->mutex);
    shared->latches[worker] = MyLatch;
    SpinLockRelease(&shared->mutex);
}

bool shared_worker_is_running(Worker worker)
{
    bool is_running;

    SpinLockAcquire(&shared->mutex);
    is_running =
        worker == WORKER_STREAMER ? shared->streamer.running : shared->latches[worker] != NULL;
    SpinLockRelease(&shared->mutex);
    return is_running;
}

void shared_stop_connected_workers(void)
{
    for (Worker worker = 0; worker < WORKER_COUNT; worker++)
    {
        int pid;

        SpinLockAcquire(&shared->mutex);
        pid = shared->latches[worker] != NULL ? shared->latches[worker]->owner_pid : 0;
        SpinLockRelease(&shared->mutex);
        if (pid != 0 && worker != WORKER_STREAMER)
            (void)kill(pid, SIGTERM);
    }
}

DatabaseState shared_database_state(void)
{
    return pg_atomic_read_u32(&shared->database_state);
}

DatabaseState shared_exchange_database_state(DatabaseState state)
{
    return pg_atomic_exchange_u32(&shared->database_state, state);
}

int streamer_doorbell(void)
{
    return doorbell;
}

void wake_streamer(void)
{
    (void)eventfd_write(doorbell, 1);
}

static void wake_worker(Worker worker)
{
    Latch *latch;

    SpinLockAcquire(&shared->mutex);
    latch = shared->latches[worker];
    SpinLockRelease(&shared->mutex);
    if (latch != NULL && latch != MyLatch)
        SetLatch(latch);
}

void shared_count_commit(void)
{
    pg_atomic_fetch_add_u64(&shared->commit_count, 1);
    wake_worker(WORKER_CONDUCTOR);
    wake_worker(WORKER_MOVER);
    wake_worker(WORKER_CONVERTER);
    wake_worker(WORKER_JUKEBOX);
}

uint64 shared_commit_count(void)
{
    return pg_atomic_fetch_add_u64(&shared->commit_count, 0);
}

void shared_set_streamer_state(const char *listen_error)
{
    StreamerState state = {.running = true};

    strlcpy(state.listen_error, listen_error, sizeof(state.listen_error));
    SpinLockAcquire(&shared->mutex);
    shared->streamer = state;
    SpinLockRelease(&shared->mutex);
}

StreamerState shared_streamer_state(void)
{
    StreamerState state;

    SpinLockAcquire(&shared->mutex);
    state = shared->streamer;
    SpinLockRelease(&shared->mutex);
    return state;
}

void shared_add_suspicion(Suspicion suspicion)
{
    SpinLockAcquire(&shared->mutex);
    if (shared->suspicion_count < MOST_SUSPICIONS)
        shared->suspicions[shared->suspicion_count++] = suspicion;
    SpinLockRelease(&shared->mutex);
    wake_worker(WORKER_CONDUCTOR);
}

bool shared_take_suspicion(Suspicion *suspicion)
{
    bool found;

    SpinLockAcquire(&shared->mutex);
    found = shared->suspicion_count > 0;
    if (found)
        *suspicion = shared->suspicions[--shared->suspicion_count];
    SpinLockRelease(&shared->mutex);
    return found;
}

static dsm_handle exchange_link(Worker worker, dsm_handle handle)
{
    dsm_handle before;

    SpinLockAcquire(&shared->mutex);
    before = shared->offered_links[worker];
    shared->offered_links[worker] = handle;
    SpinLockRelease(&shared->mutex);
    return before;
}

void shared_offer_link(Worker worker, dsm_handle handle)
{
    (void)exchange_link(worker, handle);
    wake_streamer();
}

dsm_handle shared_take_link(Worker worker)
{
    return exchange_link(worker, DSM_HANDLE_INVALID);
}
