/*
 * pg_reel_convert: makes a rendition and its index from any file of sound or video.
 * storage/media/converter.h says how it is run.
 *
 *     source --> a feed for each track --> multiplexer --> packetizer --> transport stream
 *                (copier or transcoder)               \--> index writer --> index
 *
 * That is the plain rendition, which is made here. The other jobs have a file each.
 */
#include <fcntl.h>
#include <malloc.h>

#include "storage/media/convert/conform.h"
#include "storage/media/convert/dub.h"
#include "storage/media/convert/export.h"
#include "storage/media/convert/feed.h"
#include "storage/media/convert/report.h"
#include "storage/media/convert/retime.h"
#include "storage/media/convert/source.h"
#include "storage/media/convert/summary.h"
#include "storage/media/converter.h"

/* One reading of the source, from its start. */
typedef struct Pass
{
    Source *source;
    Plan *plan;
    Timeline timeline;
    Multiplexer *multiplexer;
    int feed_count;
    Feed *feeds[MAX_TRACKS];
} Pass;

static void begin_pass(Pass *pass, Source *source, Plan *plan)
{
    *pass = (Pass){.source = source, .plan = plan, .feed_count = plan->track_count};
    timeline_init(&pass->timeline, source->format);
    pass->multiplexer = multiplexer_create(plan);

    for (int number = 0; number < plan->track_count; number++)
    {
        const Track *track = &plan->tracks[number];

        Feed base = {
            .format = source->format,
            .stream = track_stream(track, source->format),
            .cursor = {.timeline = &pass->timeline, .is_picture = track->is_picture},
            .multiplexer = pass->multiplexer,
            .track_number = number,
        };

        pass->feeds[number] =
            track->why_converted ? transcoder_create(&base) : copier_create(&base);
    }
}

/* Stops early if a copy proves unfit, and then returns false. */
static bool feed_packets(Pass *pass)
{
    AVPacket *packet = allocated(av_packet_alloc());
    bool fit = true;

    while (fit && source_read(pass->source, packet))
    {
        int number = plan_find_track(pass->plan, packet->stream_index);

        if (number >= 0)
        {
            pass->feeds[number]->take(pass->feeds[number], packet);
            fit = pass->feeds[number]->why_unfit == NULL;
        }
        av_packet_unref(packet);
    }
    av_packet_free(&packet);

    for (int number = 0; fit && number < pass->feed_count; number++)
        pass->feeds[number]->take(pass->feeds[number], NULL);
    return fit;
}

/* True if anything changed. A track only ever goes from copied to converted to left out. */
static bool amend_plan(Pass *pass, bool read_to_end)
{
    bool amended = false;

    for (int number = pass->feed_count - 1; number >= 0; number--)
    {
        const Feed *feed = pass->feeds[number];

        if (feed->why_unfit != NULL)
            pass->plan->tracks[number].why_converted = feed->why_unfit;
        else if (!read_to_end || feed->frame_count > 0)
            continue;
        else if (feed->cursor.is_picture)
            fail_on_file("the video cannot be decoded: it is damaged, cut off or encrypted");
        else
            plan_leave_out(pass->plan, number);
        amended = true;
    }
    return amended;
}

static void end_pass(Pass *pass)
{
    for (int number = 0; number < pass->feed_count; number++)
        pass->feeds[number]->free(pass->feeds[number]);
    multiplexer_free(pass->multiplexer);
    source_close(pass->source);
}

/* Closes the source. False if the plan had to be amended, and another pass is needed. */
static bool run_pass(Source *source, Plan *plan)
{
    Pass pass;

    begin_pass(&pass, source, plan);

    bool done = !amend_plan(&pass, feed_packets(&pass));

    if (done)
    {
        MultiplexerTotals totals = multiplexer_finish(pass.multiplexer);
        Outcome outcomes[MAX_TRACKS];

        for (int number = 0; number < pass.feed_count; number++)
            outcomes[number] = feed_outcome(pass.feeds[number], source);
        report_summary(plan, outcomes, &totals);
    }
    end_pass(&pass);
    return done;
}

static void ingest(const char *name_hint)
{
    Source *source = source_open(CONVERTER_SOURCE_FD, name_hint);
    Plan plan;

    plan_make(&plan, source->format);
    while (!run_pass(source, &plan))
        source = source_open(CONVERTER_SOURCE_FD, name_hint);
}

int main(int argc, char **argv)
{
    if (argc < 2 || fcntl(CONVERTER_REPORT_FD, F_GETFD) < 0)
    {
        (void)fputs("usage: " CONVERTER_PROGRAM
                    " NAME [KEY=VALUE]... <source >stream 3>index 4>reports\n",
                    stderr);
        return CONVERTER_EXIT_SYSTEM;
    }

#ifdef M_ARENA_MAX
    /* An arena for each codec thread would use up the address space without using the memory. */
    mallopt(M_ARENA_MAX, 2);
#endif

    /* Encoders would chatter on standard error until a source takes the log over. */
    av_log_set_level(AV_LOG_QUIET);

    Job job = job_from_arguments(argv + 1);

    if (job.export_format != NULL)
        export_rendition(&job);
    else if (job.has_profile)
        conform(&job);
    else if (job.speed != SPEED_NORMAL)
        retime(&job);
    else if (job.dubbed)
        dub(job.name_hint);
    else
        ingest(job.name_hint);
    return CONVERTER_EXIT_DONE;
}
