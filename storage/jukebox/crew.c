#define _GNU_SOURCE 1

#include <errno.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "storage/jukebox/crew.h"

/* What the fastest drives move in 20 ms. */
#define RING_BYTES (INT64_C(8) * 1024 * 1024)
#define RING_NAP_US 2000

struct Operator
{
    Crew *crew;
    pthread_t thread;
    sem_t call;
    atomic_bool is_busy; /* while it is, the errand and the model are the thread's */
    atomic_bool is_abandoned;
    Errand errand;
    JukeboxModel model;
    Tape tape;

    /* The bytes of this errand that have entered the ring, and that have left it. */
    _Atomic int64_t entered;
    _Atomic int64_t left;
    bool is_writing;
    uint8_t ring[RING_BYTES];
};

struct Crew
{
    /* A medium in a robot's hand is nowhere, so moves share this and an inventory has it alone. */
    pthread_rwlock_t stillness;
    Operator *operators[MAX_DRIVES + 1];
    int32_t count;
};

static Bytes ring_window(Operator *self, bool is_filling)
{
    int64_t entered = self->entered;
    int64_t left = self->left;
    int64_t at = (is_filling ? entered : left) % RING_BYTES;
    int64_t size = is_filling ? RING_BYTES - (entered - left) : entered - left;

    return (Bytes){self->ring + at, MIN(size, RING_BYTES - at)};
}

static void ring_advance(Operator *self, bool is_filling, int64_t size)
{
    atomic_fetch_add(is_filling ? &self->entered : &self->left, size);
}

static bool flow_through_ring(void *context, uint8_t *bytes, int64_t size)
{
    Operator *self = context;

    while (size > 0 && !self->is_abandoned)
    {
        Bytes window = ring_window(self, !self->is_writing);
        int64_t step = MIN(window.size, size);

        if (step == 0)
            usleep(RING_NAP_US);
        else if (self->is_writing)
            memcpy(bytes, window.start, step);
        else
            memcpy(window.start, bytes, step);
        ring_advance(self, !self->is_writing, step);
        bytes += step;
        size -= step;
    }
    return size == 0;
}

static void run_errand(Operator *self)
{
    ErrandKind kind = self->errand.kind;
    bool surveys = kind == ERRAND_SURVEY || kind == ERRAND_CHECK;
    bool moves = kind == ERRAND_LOAD || kind == ERRAND_UNLOAD;

    if (surveys)
        pthread_rwlock_wrlock(&self->crew->stillness);
    else if (moves)
        pthread_rwlock_rdlock(&self->crew->stillness);
    errand_run(&self->errand, &self->tape, flow_through_ring, self);
    if (surveys || moves)
        pthread_rwlock_unlock(&self->crew->stillness);
}

static void *operate(void *argument)
{
    Operator *self = argument;

    while (!self->tape.device->is_stopping)
        if (sem_wait(&self->call) == 0 && self->is_busy)
        {
            run_errand(self);
            self->is_busy = false;
        }
    return NULL;
}

Crew *crew_create(void)
{
    Crew *crew = calloc(1, sizeof(Crew));

    if (crew != NULL)
        crew->stillness = (pthread_rwlock_t)PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP;
    return crew;
}

static void free_operator(Operator *self)
{
    if (self->tape.device != NULL)
        device_close(self->tape.device);
    errand_clear(&self->errand);
    sem_destroy(&self->call);
    free(self);
}

/* Signals are for the thread that made the crew. */
static int start_thread(Operator *self)
{
    pthread_attr_t attributes;
    sigset_t all;
    int error;

    sigfillset(&all);
    pthread_attr_init(&attributes);
    error = pthread_attr_setsigmask_np(&attributes, &all);
    if (error == 0)
        error = pthread_create(&self->thread, &attributes, operate, self);
    pthread_attr_destroy(&attributes);
    return error;
}

Operator *crew_hire(Crew *crew, const DeviceSpec *spec)
{
    Operator *self = calloc(1, sizeof(Operator));
    int error = ENOMEM;

    if (self == NULL)
        return NULL;
    self->crew = crew;
    sem_init(&self->call, 0, 0);
    if (crew->count <= MAX_DRIVES && (self->tape.device = device_open(spec)) != NULL)
    {
        self->tape.device->spec.model = &self->model;
        if ((error = start_thread(self)) == 0)
            return crew->operators[crew->count++] = self;
    }
    free_operator(self);
    errno = error;
    return NULL;
}

bool crew_dismiss(Crew *crew)
{
    for (int32_t i = 0; i < crew->count; i++)
    {
        crew->operators[i]->tape.device->is_stopping = true;
        operator_abandon(crew->operators[i]);
        sem_post(&crew->operators[i]->call);
    }
    while (crew->count > 0)
    {
        if (pthread_tryjoin_np(crew->operators[crew->count - 1]->thread, NULL) != 0)
            return false;
        free_operator(crew->operators[--crew->count]);
    }
    pthread_rwlock_destroy(&crew->stillness);
    free(crew);
    return true;
}

void operator_begin(Operator *self, const Errand *errand, const JukeboxModel *model)
{
    errand_clear(&self->errand);
    self->errand = *errand;
    self->model = *model;
    self->entered = self->left = 0;
    self->is_writing = errand->kind == ERRAND_WRITE;
    self->is_abandoned = false;
    self->is_busy = true;
    sem_post(&self->call);
}

const Errand *operator_result(Operator *self)
{
    return self->is_busy ? NULL : &self->errand;
}

Bytes operator_window(Operator *self)
{
    return ring_window(self, self->is_writing);
}

void operator_advance(Operator *self, int64_t size)
{
    ring_advance(self, self->is_writing, size);
}

void operator_abandon(Operator *self)
{
    self->is_abandoned = true;
}
