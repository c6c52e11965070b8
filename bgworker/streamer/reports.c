#include "postgres.h"

#include "lib/ilist.h"

#include "bgworker/shared.h"
#include "bgworker/streamer/reports.h"

/* Past this, news of showings and channels is lost. A request's is bounded by the number of
 * requests. */
#define MOST_WAITING 100000

typedef struct WaitingReport
{
    dlist_node node;
    Report report;
} WaitingReport;

static dlist_head waiting = DLIST_STATIC_INIT(waiting);
static int waiting_count;

void reports_add(const Report *report)
{
    WaitingReport *entry;

    if (waiting_count >= MOST_WAITING &&
        (report->placement != 0 ||
         (report->kind != BOOKING_REQUEST && report->kind != BOOKING_RECORDING)))
        return;
    entry = palloc(sizeof(WaitingReport));
    entry->report = *report;
    dlist_push_tail(&waiting, &entry->node);

    /* The doorbell's handler sends them, once the work in hand is done. */
    if (waiting_count++ == 0)
        wake_streamer();
}

void reports_send(Link *link)
{
    while (!dlist_is_empty(&waiting))
    {
        WaitingReport *entry = dlist_head_element(WaitingReport, node, &waiting);

        if (link_send(link, MESSAGE_REPORT, &entry->report, sizeof(Report)) != SHM_MQ_SUCCESS)
            return;
        dlist_delete(&entry->node);
        pfree(entry);
        waiting_count--;
    }
}
