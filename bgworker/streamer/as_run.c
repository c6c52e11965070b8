#include "postgres.h"

#include "bgworker/streamer/as_run.h"
#include "bgworker/streamer/reports.h"

static Report report_of(const Stream *stream, const Part *part)
{
    return (Report){.kind = BOOKING_CHANNEL,
                    .subject = stream->figures.subject,
                    .start_us = part->time_us,
                    .item = part->item,
                    .clip = part->clip,
                    .late_units = stream->figures.late_units};
}

static void send_as(const char *status, Report report)
{
    strlcpy(report.status, status, sizeof(report.status));
    reports_add(&report);
}

static void end_entry(AsRun *log)
{
    if (log->entry.clip != 0)
        send_as("ended", log->entry);
    log->entry.clip = 0;
}

static bool carries_on(const AsRun *log, const Part *part)
{
    return part->clip == log->entry.clip && part->item == log->entry.item &&
           part->cut.index->checksum == log->checksum &&
           part->cut.first_keyframe == log->end_keyframe;
}

static void follow_part(AsRun *log, const Stream *stream, const Part *part)
{
    if (part->time_us > log->part_time_us && !carries_on(log, part))
    {
        end_entry(log);
        log->entry = report_of(stream, part);
        if (part->clip != 0)
            send_as("started", log->entry);
    }
    log->part_time_us = part->time_us;
    log->checksum = part->cut.index->checksum;
    log->end_keyframe = part->cut.end_keyframe;
    log->entry.end_us = part->time_us + part->length_us;
    if (part->offset + part->size > stream->released)
        log->entry.end_us = Min(log->entry.end_us, stream->next_round * ROUND_US);
}

void as_run_update(AsRun *log, const Stream *stream)
{
    const Script *script = stream->script;

    for (int32 i = 0; i < script->part_count && script->parts[i].offset < stream->released; i++)
        if (script->parts[i].time_us >= log->part_time_us)
            follow_part(log, stream, &script->parts[i]);

    if (stream->figures.late_units > log->late_units)
        send_as("late", report_of(stream, script_part_at(script, stream->released)));
    log->late_units = stream->figures.late_units;
}

void as_run_break_off(AsRun *log, const Stream *stream)
{
    as_run_update(log, stream);
    end_entry(log);
    log->part_time_us = stream->script->length_us - 1;
}

void as_run_report_failure(const Stream *stream, const Part *part, const char *reason)
{
    Report report = report_of(stream, part);

    strlcpy(report.reason, reason, sizeof(report.reason));
    send_as("failed", report);
}
