#include "postgres.h"

#include "nodes/pg_list.h"
#include "utils/datum.h"
#include "utils/memutils.h"

#include "bgworker/jukebox/outbox.h"
#include "bgworker/workers.h"
#include "storage/jukebox/driver.h"

/* Each try at a lock costs lock_timeout, in which no bytes move. */
#define RETRY_US 500000

typedef struct Call
{
    MemoryContext memory;
    int64 subject;
    const char *sql;
    int64 retry_us;
    int count;
    Parameter parameters[FLEXIBLE_ARRAY_MEMBER];
} Call;

static List *calls;

static struct
{
    void (*work)(void *argument);
    void *argument;
    Attempt failure;
    Oid extension;
    bool keeps_to_extension;
} attempted;

void attempts_keep_to_extension(void)
{
    attempted.keeps_to_extension = true;
}

static void do_attempted_work(Oid extension)
{
    if (attempted.keeps_to_extension && extension != attempted.extension)
        ereport(FATAL, errcode(ERRCODE_ADMIN_SHUTDOWN),
                errmsg("the jukebox worker is starting afresh, since pg_reel has been dropped"));
    attempted.extension = extension;
    attempted.failure = ATTEMPT_FAILED;
    if (!OidIsValid(extension))
        return;
    PG_TRY();
    {
        attempted.work(attempted.argument);
        attempted.work = NULL;
    }
    PG_CATCH();
    {
        if (geterrcode() == ERRCODE_LOCK_NOT_AVAILABLE || geterrcode() == ERRCODE_QUERY_CANCELED)
            attempted.failure = ATTEMPT_BLOCKED;
        PG_RE_THROW();
    }
    PG_END_TRY();
}

Attempt attempt(void (*work)(void *argument), void *argument)
{
    attempted.work = work;
    attempted.argument = argument;
    attempted.failure = ATTEMPT_BLOCKED;
    return worker_transact(do_attempted_work) && attempted.work == NULL ? ATTEMPT_DONE
                                                                        : attempted.failure;
}

void outbox_post_with(int64 subject, const char *sql, const Parameter *parameters, int count)
{
    MemoryContext memory =
        AllocSetContextCreate(TopMemoryContext, "pg_reel call", ALLOCSET_SMALL_SIZES);
    MemoryContext outer = MemoryContextSwitchTo(memory);
    Call *call = palloc(sizeof(Call) + count * sizeof(Parameter));

    *call = (Call){.memory = memory, .subject = subject, .sql = sql, .count = count};
    for (int i = 0; i < count; i++)
    {
        Parameter parameter = parameters[i];

        if (!parameter.is_null && parameter.type != INT8OID && parameter.type != BOOLOID &&
            parameter.type != TIMESTAMPTZOID)
            parameter.value = datumCopy(parameter.value, false, -1);
        call->parameters[i] = parameter;
    }
    MemoryContextSwitchTo(TopMemoryContext);
    calls = lappend(calls, call);
    MemoryContextSwitchTo(outer);
}

static void make_call(void *argument)
{
    Call *call = argument;

    (void)query_with(call->sql, call->parameters, call->count);
}

static Call *first_call_about(int64 subject)
{
    ListCell *cell;

    foreach (cell, calls)
        if (((Call *)lfirst(cell))->subject == subject)
            return lfirst(cell);
    return NULL;
}

bool outbox_deliver(void)
{
    bool has_called = false;
    ListCell *cell;

    foreach (cell, calls)
    {
        Call *call = lfirst(cell);

        if (call->retry_us > device_clock_us() || first_call_about(call->subject) != call)
            continue;
        if (attempt(make_call, call) == ATTEMPT_BLOCKED)
        {
            call->retry_us = device_clock_us() + RETRY_US;
            continue;
        }
        calls = foreach_delete_current(calls, cell);
        MemoryContextDelete(call->memory);
        has_called = true;
    }
    return has_called;
}

bool outbox_holds(int64 subject)
{
    return first_call_about(subject) != NULL;
}
