/*
 * The conductor stands between the tables and the streamer. It hands committed bookings over,
 * writes the streamer's reports back, announces events, and starts batches and merges.
 *
 * Nothing that plays depends on it. While it is locked out or down, the streamer goes on with the
 * bookings that it has, and reports wait.
 *
 * On a standby it only hands over, and looks for changes whenever replay has moved on.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "access/xlogrecovery.h"
#include "nodes/pg_list.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "bgworker/conductor/bookmarks.h"
#include "bgworker/conductor/handover.h"
#include "bgworker/conductor/standby.h"
#include "bgworker/query.h"
#include "bgworker/workers.h"
#include "storage/disk/owner.h"

#define IDLE_MS 2000
#define RETRY_MS 250
#define REPLAY_POLL_MS 100

/* In a rush of commits, each pass takes many at once and leaves the CPU to those who book. */
#define LEAST_PASS_MS 20

static Oid known_extension = InvalidOid;
static Link *streamer_link;
static bool is_standby; /* until the promotion has been noticed */

/* Reports that no committed transaction has stored yet. */
static List *reports;

static void drop_link(void)
{
    if (streamer_link != NULL)
        link_close(streamer_link);
    streamer_link = NULL;
}

static void keep_report(const Report *report)
{
    reports = lappend(reports, memcpy(palloc(sizeof(Report)), report, sizeof(Report)));
}

static void receive_reports(void)
{
    Message message;
    shm_mq_result result;
    Suspicion suspicion;

    while (shared_take_suspicion(&suspicion))
        keep_report(&(Report){.placement = suspicion.placement, .unit = suspicion.unit});
    while ((result = link_receive(streamer_link, &message)) == SHM_MQ_SUCCESS)
        keep_report(message.body);
    if (result == SHM_MQ_DETACHED)
        drop_link();
}

static void store_anchor(int64 channel, const Anchor *anchor)
{
    (void)query("SELECT reel.record_anchor($1, $2, $3, $4, $5, $6)", int8_parameter(channel),
                int8_parameter(anchor->time_us), int8_parameter(anchor->late_us),
                int8_parameter(anchor->segment), bytea_parameter(&anchor->joint, sizeof(Joint)),
                int8_parameter(anchor->discontinuity));
}

static bool store_report(const Report *report)
{
    Parameter subject = int8_parameter(report->subject);
    Parameter status = text_parameter(report->status);
    Parameter reason = text_parameter(report->reason);
    Parameter late_units = int8_parameter(report->late_units);

    if (report->placement != 0)
        (void)query("SELECT reel.record_bad_read($1, $2::int)", int8_parameter(report->placement),
                    int8_parameter(report->unit));
    else if (report->volume != 0 && strcmp(report->status, "examined") == 0)
        return row_bool(
            query("SELECT reel.record_failure($1, $2)", int8_parameter(report->volume), reason), 0,
            1);
    else if (report->volume != 0)
        (void)query("SELECT reel.record_disk($1, $2, $3, $4)", int8_parameter(report->volume),
                    status, int8_parameter(report->measured_us),
                    int8_parameter(report->modelled_us));
    else if (report->kind == BOOKING_REQUEST && strcmp(report->status, "interrupted") == 0)
        return row_bool(query("SELECT reel.record_interruption($1, $2)", subject,
                              int8_parameter(report->start_us)),
                        0, 1);
    else if (report->kind == BOOKING_REQUEST)
        return row_bool(query("SELECT reel.record_request($1, $2, $3, $4, $5)", subject, status,
                              reason, late_units, text_parameter(report->standing)),
                        0, 1);
    else if (report->kind == BOOKING_RECORDING)
        return row_bool(query("SELECT reel.note_recording($1, $2, $3, $4, $5, $6, $7, $8)", subject,
                              status, reason, late_units, int8_parameter(report->saved_bytes),
                              int8_parameter(report->lost_bytes), int8_parameter(report->overruns),
                              instant_parameter(report->end_us)),
                        0, 1);
    else if (report->kind == BOOKING_PROGRAM)
        (void)query("SELECT reel.record_showing($1, $2, $3, $4, $5)", subject, status, reason,
                    late_units, instant_parameter(report->start_us));
    else if (strcmp(report->status, "anchor") == 0)
        store_anchor(report->subject, &report->anchor);
    else
        (void)query("SELECT reel.record_on_channel($1, $2, $3, $4, $5, $6, $7, $8)", subject,
                    status, reason, late_units, instant_parameter(report->start_us),
                    instant_parameter(report->end_us), int8_parameter(report->item),
                    int8_parameter(report->clip));
    return true;
}

/* Set by a transaction, to be acted on only if it commits. */
static bool *stored;

static void store_and_announce(Oid extension)
{
    ListCell *cell;

    /* Reports about an extension that has been dropped concern nothing. */
    foreach (cell, reports)
        stored[foreach_current_index(cell)] =
            !OidIsValid(extension) || extension != known_extension || store_report(lfirst(cell));
    if (OidIsValid(extension))
        (void)query_with("SELECT reel.publish_events()", NULL, 0);
}

static bool write_back(void)
{
    List *kept = NIL;
    ListCell *cell;
    bool committed;

    stored = palloc(list_length(reports) * sizeof(bool));
    committed = worker_transact(store_and_announce);
    foreach (cell, reports)
    {
        if (committed && stored[foreach_current_index(cell)])
            pfree(lfirst(cell));
        else
            kept = lappend(kept, lfirst(cell));
    }
    list_free(reports);
    pfree(stored);
    reports = kept;
    return committed && reports == NIL;
}

static void hand_over(Oid extension)
{
    if (extension != known_extension)
    {
        drop_link();
        list_free_deep(reports);
        reports = NIL;
        known_extension = extension;
    }
    if (streamer_link == NULL)
    {
        streamer_link = link_offer(WORKER_CONDUCTOR);
        handover_begin(streamer_link, is_standby);
    }
    handover_send_changes(OidIsValid(extension));
}

/* While requests share reads or wait for a batch, there is work in every round. */
static bool has_sharers;

static void tend_sharing(Oid extension)
{
    static int64 last_round;
    int64 round = wall_clock_us() / ROUND_US;
    Parameter is_new_round = bool_parameter(round != last_round);

    last_round = round;
    has_sharers = OidIsValid(extension) &&
                  row_bool(query("SELECT reel.tend_sharing($1)", is_new_round), 0, 1);
}

static long idle_ms(void)
{
    return has_sharers ? (long)(ROUND_US - wall_clock_us() % ROUND_US) / 1000 + 1 : IDLE_MS;
}

/* The streamer sets the latch whenever it reads a message, so a wake-up alone means nothing. */
static void wait_for_news(uint64 commits_seen, long patience_ms)
{
    TimestampTz since = GetCurrentTimestamp();
    int report_count = list_length(reports);
    long waited_ms = 0;

    for (;;)
    {
        if (streamer_link != NULL)
            receive_reports();
        if (waited_ms >= patience_ms || streamer_link == NULL ||
            shared_commit_count() != commits_seen || list_length(reports) != report_count)
            break;
        worker_sleep(patience_ms - waited_ms);
        waited_ms = labs((long)((GetCurrentTimestamp() - since) / 1000)) + 1;
    }
}

/* No table can take them, and only those of damage call for anything. */
static void act_on_reports(Oid extension)
{
    ListCell *cell;

    foreach (cell, reports)
        if (OidIsValid(extension) && ((Report *)lfirst(cell))->placement != 0)
            standby_doubt(((Report *)lfirst(cell))->placement);
}

static void conduct_standby(void)
{
    XLogRecPtr replayed = GetXLogReplayRecPtr(NULL);
    uint64 commits_seen = shared_commit_count();
    long patience_ms = worker_transact(hand_over) ? IDLE_MS : RETRY_MS;

    for (long waited_ms = 0; waited_ms < patience_ms; waited_ms += REPLAY_POLL_MS)
    {
        worker_pause(REPLAY_POLL_MS);
        if (streamer_link != NULL)
            receive_reports();
        if (streamer_link == NULL || !RecoveryInProgress() ||
            GetXLogReplayRecPtr(NULL) != replayed || shared_commit_count() != commits_seen)
            break;
    }
    if (reports != NIL)
        (void)worker_transact(act_on_reports);
    list_free_deep(reports);
    reports = NIL;
}

void reel_conductor_main(Datum argument)
{
    worker_connect(WORKER_CONDUCTOR);
    MemoryContextSwitchTo(TopMemoryContext);
    while ((is_standby = RecoveryInProgress()))
        conduct_standby();

    /* A new link begins with everything, which after a promotion includes the requests. */
    drop_link();
    for (;;)
    {
        uint64 commits_seen = shared_commit_count();
        TimestampTz next_pass = TimestampTzPlusMilliseconds(GetCurrentTimestamp(), LEAST_PASS_MS);
        bool handed_over = worker_transact(hand_over);
        bool written_back = write_back();

        if (handed_over)
            (void)worker_transact(tend_sharing);
        bookmarks_save();
        worker_sleep(handed_over || streamer_link != NULL ? 0 : RETRY_MS);
        wait_for_news(commits_seen, handed_over && written_back ? idle_ms() : RETRY_MS);
        worker_pause(
            Min(TimestampDifferenceMilliseconds(GetCurrentTimestamp(), next_pass), LEAST_PASS_MS));
    }
}
