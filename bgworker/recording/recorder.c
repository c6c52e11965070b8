#include "postgres.h"

#include "bgworker/recording/receiver.h"
#include "bgworker/recording/recorder.h"
#include "bgworker/recording/terms.h"
#include "bgworker/streamer/loop.h"
#include "bgworker/streamer/outlet.h"
#include "bgworker/streamer/reports.h"
#include "bgworker/streamer/streams.h"

/* Packets are gathered for this long, so that a viewer costs few writes. */
#define GATHERING_US 50000

/* Figures alone are not worth a transaction in every round. */
#define REPORT_EVERY_ROUNDS 5

struct Recorder
{
    dlist_node node;
    Booking booking;
    RecordingTerms *terms;
    enum
    {
        RECORDER_WAITING,
        RECORDER_TAKING,
        RECORDER_DRAINING,
        RECORDER_ENDED,
    } state;
    bool withdrawn;

    Inlet *inlet;
    int64 heard_us;
    bool has_overrun; /* in this round */

    Stream *stream; /* while it is taking or draining, like the next two */
    LiveWindow window;
    struct event *gathering;

    int64 next_block; /* no block is written twice, even if the clock steps back */
    int write_count;  /* that the disks have */

    Report report;
    Report reported;
};

typedef struct Write
{
    Recorder *recorder;
    Disk *disk;
    int64 content_size;
    int64 due_us;
} Write;

static dlist_head recorders = DLIST_STATIC_INIT(recorders);

/* Reporting */

static void send_report(Recorder *recorder)
{
    recorder->reported = recorder->report;
    if (!recorder->withdrawn)
        reports_add(&recorder->report);
}

static void report_status(Recorder *recorder, const char *status)
{
    strlcpy(recorder->report.status, status, sizeof(recorder->report.status));
    send_report(recorder);
}

static void set_reason(Recorder *recorder, const char *reason)
{
    strlcpy(recorder->report.reason, reason, sizeof(recorder->report.reason));
}

static void report_if_due(Recorder *recorder, int64 round)
{
    const Report *now = &recorder->report;
    const Report *before = &recorder->reported;

    if (now->late_units != before->late_units || now->lost_bytes != before->lost_bytes ||
        now->overruns != before->overruns || strcmp(now->reason, before->reason) != 0 ||
        (now->saved_bytes != before->saved_bytes && round % REPORT_EVERY_ROUNDS == 0))
        send_report(recorder);
}

/* Taking packets */

static void feed_viewers(evutil_socket_t fd, short what, void *argument)
{
    Recorder *recorder = argument;

    recorder->stream->released = recorder->window.end;
    stream_drop_stragglers(recorder->stream);
    stream_feed_outlets(recorder->stream);
}

static void take_packet(void *context, const uint8 *packet)
{
    Recorder *recorder = context;

    if (recorder->state != RECORDER_TAKING)
        return;
    if (!live_window_add(&recorder->window, packet))
    {
        recorder->report.lost_bytes += TS_PACKET_BYTES;
        recorder->has_overrun = true;
        return;
    }
    if (recorder->window.end == TS_PACKET_BYTES)
        report_status(recorder, "recording");
    if (!evtimer_pending(recorder->gathering, NULL))
    {
        recorder->heard_us = wall_clock_us();
        loop_set_timer(recorder->gathering, recorder->heard_us + GATHERING_US);
    }
}

int64 inlet_ask_for_room(Inlet *inlet)
{
    Recorder *recorder = inlet->recorder;
    int64 room;

    if (recorder->state != RECORDER_TAKING)
        return recorder->state == RECORDER_WAITING ? NO_LIMIT : 0;
    room = Max(live_window_room(&recorder->window) - SIFTER_BYTES, 0);
    recorder->has_overrun |= room == 0;
    return room;
}

static void close_inlet(Recorder *recorder, const Report *outcome)
{
    Inlet *inlet = recorder->inlet;

    if (inlet == NULL)
        return;
    recorder_detach(inlet);
    inlet->close(inlet, outcome);
}

void recorder_attach(Recorder *recorder, Inlet *inlet)
{
    close_inlet(recorder, &(Report){.reason = "another source has taken over"});
    inlet->recorder = recorder;
    inlet->sifter = (Sifter){.take = take_packet, .context = recorder};
    recorder->inlet = inlet;
}

void recorder_detach(Inlet *inlet)
{
    inlet->recorder->inlet = NULL;
    inlet->recorder = NULL;
}

/* Beginning and ending */

static void open_window(Recorder *recorder)
{
    PoolBuffer *ring =
        pool_take(streams_pool(), WINDOW_BLOCKS * recorder->terms->capture.block_bytes);

    set_reason(recorder, ring == NULL ? "the buffer pool is full" : "");
    if (ring == NULL)
        return;
    recorder->window = live_window_on(ring);
    recorder->stream = stream_open_live(&recorder->window, &recorder->booking,
                                        recorder->terms->start_round * ROUND_US);
    recorder->gathering = loop_new_event(-1, 0, feed_viewers, recorder);
    recorder->heard_us = wall_clock_us();
    recorder->state = RECORDER_TAKING;
}

/* What fails here is tried again each round, and is meanwhile the recording's reason. */
static void begin_if_due(Recorder *recorder, int64 round)
{
    const RecordingTerms *terms = recorder->terms;

    if (round < terms->start_round || round >= terms->end_round || terms->cancelled)
        return;
    if (recorder->state == RECORDER_WAITING)
        open_window(recorder);
    if (recorder->state == RECORDER_TAKING && terms->source[0] != '\0' && recorder->inlet == NULL)
    {
        Inlet *inlet = receiver_open_inlet(terms->source, recorder->report.reason);

        if (inlet != NULL)
            recorder_attach(recorder, inlet);
    }
}

void recorder_finish(Recorder *recorder, const char *reason)
{
    dlist_iter iter;

    if (recorder_is_over(recorder))
        return;
    if (recorder->report.reason[0] == '\0')
        set_reason(recorder, reason);
    recorder->state = RECORDER_DRAINING;
    if (recorder->stream == NULL)
        return;
    dlist_foreach (iter, &recorder->stream->outlets)
        dlist_container(Outlet, node, iter.cur)->end = recorder->window.end;
    feed_viewers(-1, 0, recorder);
}

static void finish_if_due(Recorder *recorder, int64 round)
{
    const RecordingTerms *terms = recorder->terms;
    char reason[REASON_BYTES];

    if (terms->cancelled || round >= terms->end_round)
        recorder_finish(recorder, "");
    else if (recorder->state == RECORDER_TAKING &&
             wall_clock_us() - recorder->heard_us > terms->patience_us)
    {
        snprintf(reason, sizeof(reason), "no MPEG-TS came for %g s",
                 (double)terms->patience_us / 1e6);
        recorder_finish(recorder, reason);
    }
}

static int64 backlog_of(const Recorder *recorder)
{
    return recorder->window.end - recorder->window.saved;
}

static bool may_write(const Recorder *recorder)
{
    return backlog_of(recorder) > 0 && !recorder->terms->cancelled && !recorder->withdrawn &&
           recorder->next_block < recorder->terms->capture.block_count;
}

/* This frees a recorder that has been withdrawn. */
static void end_if_drained(Recorder *recorder)
{
    if (recorder->write_count > 0 || may_write(recorder))
        return;
    if (recorder->state == RECORDER_DRAINING)
    {
        recorder->state = RECORDER_ENDED;
        recorder->report.lost_bytes += recorder->terms->cancelled ? 0 : backlog_of(recorder);
        recorder->report.end_us = wall_clock_us();
        report_status(recorder, "ended");
        close_inlet(recorder, &recorder->report);
    }
    if (recorder->state == RECORDER_ENDED && recorder->stream != NULL)
    {
        event_free(recorder->gathering);
        stream_close(recorder->stream);
        pool_return(recorder->window.ring);
        recorder->stream = NULL;
    }
    if (recorder->withdrawn)
    {
        recording_terms_free(recorder->terms);
        pfree(recorder);
    }
}

/* Writing */

static void on_written(DiskJob *job)
{
    Write *write = job->context;
    Recorder *recorder = write->recorder;

    if (job->error == 0)
        recorder->report.saved_bytes += write->content_size;
    else
        recorder->report.lost_bytes += write->content_size;
    if (job->error != 0 || wall_clock_us() > write->due_us)
    {
        recorder->report.late_units++;
        loop.totals.late_writes++;
    }
    if (job->error != 0 && recorder->report.reason[0] == '\0')
        snprintf(recorder->report.reason, REASON_BYTES, "could not write a block: %s",
                 volume_strerror(job->error));

    disk_release(write->disk);
    pool_return(job->buffer);
    pfree(write);
    pfree(job);
    recorder->write_count--;
    end_if_drained(recorder);
}

static void submit_block(Recorder *recorder, int64 number, const Piece *piece, PoolBuffer *buffer)
{
    const Capture *capture = &recorder->terms->capture;
    DiskJob *job = palloc(sizeof(DiskJob) + job_parts_for(piece->size) * sizeof(struct iovec));
    Write *write = palloc(sizeof(Write));

    *write =
        (Write){.recorder = recorder,
                .disk = disk_acquire(&recorder->terms->volumes[piece->strip]),
                .content_size = live_window_save(&recorder->window, buffer, CAPTURE_HEADER_BYTES,
                                                 piece->size - CAPTURE_HEADER_BYTES),
                .due_us = (capture->first_round + number + 1) * ROUND_US + DUE_WITHIN_US};
    *job = (DiskJob){.kind = JOB_WRITE,
                     .start = piece->start,
                     .size = capture_seal(capture, number, buffer, write->content_size),
                     .buffer = buffer,
                     .done = on_written,
                     .context = write};
    disk_add_to_sweep(write->disk, job);
    recorder->write_count++;
}

/* A round whose block cannot be written is passed over, and leaves the backlog longer. */
static void write_block(Recorder *recorder, int64 round)
{
    int64 number = round - recorder->terms->capture.first_round;
    PoolBuffer *buffer;
    Piece piece;

    if (number < recorder->next_block || !may_write(recorder))
        return;
    recorder->next_block = number + 1;
    if (recorder->write_count < MOST_WRITES &&
        capture_locate(&recorder->terms->capture, number, &piece) &&
        (buffer = pool_take(streams_pool(), piece.size)) != NULL)
        submit_block(recorder, number, &piece, buffer);
}

/* All recorders together */

static void run_round(Recorder *recorder, int64 round)
{
    /* A source that is being held up is not a silent one. */
    if (recorder->has_overrun)
        recorder->heard_us = wall_clock_us();
    recorder->report.overruns += recorder->has_overrun;
    recorder->has_overrun = false;

    finish_if_due(recorder, round);
    write_block(recorder, round);
    if (recorder->inlet != NULL && recorder->inlet->resume != NULL)
        recorder->inlet->resume(recorder->inlet);
    end_if_drained(recorder);
    report_if_due(recorder, round);
}

void recorders_run_round(int64 round)
{
    dlist_iter iter;

    /* All begin before any ends, so that a shared socket stays open between two recordings. */
    dlist_foreach (iter, &recorders)
        begin_if_due(dlist_container(Recorder, node, iter.cur), round);
    dlist_foreach (iter, &recorders)
        run_round(dlist_container(Recorder, node, iter.cur), round);
}

static Recorder *find_by_id(int64 recording)
{
    dlist_iter iter;

    dlist_foreach (iter, &recorders)
        if (dlist_container(Recorder, node, iter.cur)->booking.subject == recording)
            return dlist_container(Recorder, node, iter.cur);
    return NULL;
}

static Recorder *find_by_token(const char *token, bool for_upload)
{
    dlist_iter iter;

    dlist_foreach (iter, &recorders)
    {
        Recorder *recorder = dlist_container(Recorder, node, iter.cur);

        if (strcmp(for_upload ? recorder->terms->upload_token : recorder->terms->token, token) == 0)
            return recorder;
    }
    return NULL;
}

Recorder *recorders_find_for_viewer(const char *token)
{
    return find_by_token(token, false);
}

Recorder *recorders_find_for_upload(const char *token)
{
    return find_by_token(token, true);
}

void recorders_book(const Booking *booking)
{
    RecordingTerms *terms = recording_terms_unpack((const char *)booked_parts(booking));
    Recorder *recorder = recorders_find_for_viewer(terms->token);
    int64 round = wall_clock_us() / ROUND_US;

    if (recorder != NULL)
        recording_terms_free(recorder->terms);
    else
    {
        /* Ids are used again when the extension is dropped and made anew. */
        recorders_withdraw(booking->subject);
        recorder = palloc0(sizeof(Recorder));
        recorder->booking = *booking;
        recorder->report = terms->so_far;
        dlist_push_tail(&recorders, &recorder->node);
    }
    recorder->terms = terms;

    begin_if_due(recorder, round);
    if (terms->cancelled)
        recorder_finish(recorder, "");
    end_if_drained(recorder);

    /* A conductor that has restarted may have lost the last report. */
    send_report(recorder);
}

void recorders_withdraw(int64 recording)
{
    Recorder *recorder = find_by_id(recording);

    if (recorder == NULL)
        return;
    dlist_delete(&recorder->node);
    recorder->withdrawn = true;
    recorder_finish(recorder, "");
    end_if_drained(recorder);
}

bool recorder_has_begun(const Recorder *recorder)
{
    return recorder->state != RECORDER_WAITING;
}

bool recorder_is_over(const Recorder *recorder)
{
    return recorder->state >= RECORDER_DRAINING;
}

Stream *recorder_stream(const Recorder *recorder)
{
    return recorder->state == RECORDER_TAKING ? recorder->stream : NULL;
}
