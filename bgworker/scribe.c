/*
 * The scribe makes the documents that the streamer asks it for, one at a time. It is a worker of
 * its own so that no such query can hold up a booking, and it sleeps while nobody asks.
 */
#include "postgres.h"

#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "utils/guc.h"
#include "utils/memutils.h"
#include "utils/timeout.h"

#include "bgworker/query.h"
#include "bgworker/workers.h"

#define MAKING_MS 2000
#define SCHEDULE_MAKING_MS 60000
#define IDLE_MS 2000

static const DocumentSpec *wanted;
static StringInfoData document; /* empty unless it has been made */

static void add_field(const char *text)
{
    const char *utf8 = pg_server_to_any(text, (int)strlen(text), PG_UTF8);

    appendBinaryStringInfo(&document, utf8, (int)strlen(utf8) + 1);
}

static void make_document(Oid extension)
{
    SPITupleTable *made;

    if (!OidIsValid(extension))
        return;
    made = query("SELECT content_type, body FROM reel.make_document($1)",
                 text_parameter(wanted->path));
    if (row_is_null(made, 0, 2))
        return;
    add_field(wanted->path);
    add_field(row_text(made, 0, 1));
    add_field(row_text(made, 0, 2));
}

static void answer(Link *link, const Message *question)
{
    bool succeeded;

    wanted = question->body;
    initStringInfo(&document);
    enable_timeout_after(STATEMENT_TIMEOUT,
                         wanted->follows_schedule ? SCHEDULE_MAKING_MS : MAKING_MS);
    succeeded = worker_transact(make_document);

    /* The time may have run out when there was nothing left to cancel. */
    disable_timeout(STATEMENT_TIMEOUT, false);
    QueryCancelPending = false;

    if (succeeded && document.len > 0)
        worker_send(link, MESSAGE_DOCUMENT, document.data, document.len);
    else
        worker_send(link, MESSAGE_NO_DOCUMENT, wanted->path, strlen(wanted->path) + 1);
    wake_streamer();
    pfree(document.data);
}

/* Any transaction makes a worker start again once its database is there. */
static void look_for_database(Oid extension)
{
}

static void serve(Link *link)
{
    Message question;
    shm_mq_result result;

    while ((result = link_receive(link, &question)) != SHM_MQ_DETACHED)
    {
        if (result == SHM_MQ_SUCCESS)
            answer(link, &question);
        else if (!OidIsValid(MyDatabaseId))
            (void)worker_transact(look_for_database);
        worker_sleep(result == SHM_MQ_SUCCESS ? 0 : IDLE_MS);
    }
}

void reel_scribe_main(Datum argument)
{
    worker_connect(WORKER_SCRIBE);
    SetConfigOption("default_transaction_read_only", "on", PGC_SUSET, PGC_S_OVERRIDE);
    MemoryContextSwitchTo(TopMemoryContext);
    for (;;)
    {
        Link *link = link_offer(WORKER_SCRIBE);

        serve(link);
        link_close(link);
    }
}
