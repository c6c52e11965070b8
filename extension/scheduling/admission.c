#include <math.h>
#include <string.h>

#include "extension/scheduling/admission.h"
#include "storage/arithmetic.h"

#define LESSONS_A_WINDOW 16

/* Partitions must have carried this much more than WC, so that chance alone holds nothing back. */
#define LEAST_GAIN 0.01

/* A way to draw partitions that `auto` tries. */
typedef struct Recipe
{
    int length_power; /* sizes go by popularity times this power of length */
    bool narrow_top;  /* the last partition spans only half a doubling */
} Recipe;

/* PBP[f2], and two that favour long requests more, which makes up for the time spent learning. */
static const Recipe recipes[] = {{1, false}, {2, false}, {2, true}};

typedef struct Stream
{
    int64_t ends_us;
    int64_t rate;
    int64_t length_us;
    int32_t depth;
    int64_t *amounts; /* NULL if all its rate is in its own partition, as it mostly is */
} Stream;

/* A server that is only its bandwidth. */
typedef struct Server
{
    const Workspace *workspace;
    int64_t capacity;
    int64_t used;
    Partitions partitions;
    Occupancy occupancy;
    Stream *streams; /* a heap, with the first to end on top */
    int32_t stream_count;
} Server;

static Holding holding_of(Stream *stream)
{
    return (Holding){stream->length_us, stream->depth,
                     stream->amounts != NULL ? stream->amounts : &stream->rate};
}

static void repartition(Server *server, Partitions partitions)
{
    server->partitions = partitions;
    server->occupancy = occupancy_of(&server->partitions, server->capacity);
    for (int32_t i = 0; i < server->stream_count; i++)
    {
        Holding holding = holding_of(&server->streams[i]);

        occupancy_take(&server->occupancy, &holding);
    }
}

static void begin_stream(Server *server, const Arrival *arrival)
{
    int64_t amounts[MOST_PARTITIONS];
    Holding holding =
        occupancy_share_out(&server->occupancy, arrival->length_us, arrival->rate, amounts);
    Stream stream = {saturating_add(arrival->arrives_us, arrival->held_us), arrival->rate,
                     arrival->length_us, holding.depth, NULL};
    int32_t place = server->stream_count++;

    if (holding.depth > 1)
        stream.amounts = memcpy(WORKSPACE_ARRAY(server->workspace, int64_t, holding.depth), amounts,
                                holding.depth * sizeof(int64_t));
    occupancy_take(&server->occupancy, &holding);
    server->used += stream.rate;

    for (; place > 0 && server->streams[(place - 1) / 2].ends_us > stream.ends_us;
         place = (place - 1) / 2)
        server->streams[place] = server->streams[(place - 1) / 2];
    server->streams[place] = stream;
}

static void end_first_stream(Server *server)
{
    Stream *streams = server->streams;
    Holding holding = holding_of(&streams[0]);
    Stream last = streams[--server->stream_count];
    int32_t place = 0;

    occupancy_give_back(&server->occupancy, &holding);
    server->used -= streams[0].rate;
    if (streams[0].amounts != NULL)
        server->workspace->release(streams[0].amounts);

    for (int32_t child = 1; child < server->stream_count; place = child, child = 2 * place + 1)
    {
        if (child + 1 < server->stream_count && streams[child + 1].ends_us < streams[child].ends_us)
            child++;
        if (last.ends_us <= streams[child].ends_us)
            break;
        streams[place] = streams[child];
    }
    streams[place] = last;
}

static void end_streams(Server *server, int64_t now_us)
{
    while (server->stream_count > 0 && server->streams[0].ends_us <= now_us)
        end_first_stream(server);
}

static bool offer(Server *server, const Arrival *arrival)
{
    server->workspace->check_interrupts();
    end_streams(server, arrival->arrives_us);
    if (arrival->rate > server->capacity - server->used ||
        occupancy_shortfall(&server->occupancy, arrival->length_us, arrival->rate) > 0)
        return false;
    begin_stream(server, arrival);
    return true;
}

static void open_server(Server *server, const Workspace *workspace, Partitions partitions,
                        int64_t capacity, int32_t most_streams)
{
    *server = (Server){.workspace = workspace,
                       .capacity = capacity,
                       .streams = WORKSPACE_ARRAY(workspace, Stream, most_streams)};
    repartition(server, partitions);
}

static void close_server(Server *server)
{
    end_streams(server, NEVER);
    server->workspace->release(server->streams);
}

static void replay(const Workspace *workspace, Partitions partitions, const Arrival *arrivals,
                   int32_t count, int64_t capacity, bool *admitted)
{
    Server server;

    open_server(&server, workspace, partitions, capacity, count);
    for (int32_t i = 0; i < count; i++)
        admitted[i] = offer(&server, &arrivals[i]);
    close_server(&server);
}

static Partitions partitions_from(Policy policy, const Arrival *arrivals, int32_t count)
{
    int64_t shortest_us = count > 0 ? arrivals[0].length_us : 1;
    int64_t longest_us = shortest_us;
    Partitions partitions;

    for (int32_t i = 0; i < count; i++)
    {
        shortest_us = min64(shortest_us, arrivals[i].length_us);
        longest_us = max64(longest_us, arrivals[i].length_us);
    }
    partitions = partitions_for(policy, shortest_us, longest_us);
    for (int32_t i = 0; i < count; i++)
        partitions_add_popularity(&partitions, arrivals[i].length_us, 1);
    return partitions;
}

static Partitions candidate(const Recipe *recipe, const Partitions *range, const Arrival *past,
                            int32_t count)
{
    int64_t border_us =
        recipe->narrow_top ? (int64_t)((double)range->longest_us * M_SQRT1_2) : range->shortest_us;
    Partitions partitions;

    while (border_us > range->shortest_us)
        border_us /= 2;
    partitions = partitions_for(POLICY_AUTO, max64(border_us, 1), range->longest_us);
    for (int32_t i = 0; i < count; i++)
        partitions.weights[partition_of(&partitions, past[i].length_us)] +=
            pow((double)past[i].length_us, recipe->length_power);
    return partitions;
}

/* A candidate against WC, over the same arrivals. Amounts are length times rate. */
typedef struct Contest
{
    double carried; /* by WC */
    double lead;
    double best_lead;
    int64_t first_win_us; /* a win is an arrival that only the candidate admitted */
    int64_t last_win_us;
} Contest;

static Contest contest_of(const Arrival *past, int32_t count, const bool *by_candidate,
                          const bool *by_wc)
{
    Contest contest = {.first_win_us = NEVER};

    for (int32_t i = 0; i < count; i++)
    {
        double worth = arrival_worth(&past[i]);

        contest.carried += by_wc[i] * worth;
        contest.lead += (by_candidate[i] - by_wc[i]) * worth;
        contest.best_lead = fmax(contest.best_lead, contest.lead);
        if (by_candidate[i] && !by_wc[i])
        {
            contest.first_win_us = min64(contest.first_win_us, past[i].arrives_us);
            contest.last_win_us = past[i].arrives_us;
        }
    }
    return contest;
}

/*
 * One rush proves nothing, so the wins must span more than the longest request. Holding back loses
 * before it gains, but only by what a full server's streams are worth. A lead that has shrunk by
 * more says that the traffic has changed.
 */
static bool has_paid(const Contest *contest, int64_t capacity, int64_t longest_us)
{
    return contest->lead > LEAST_GAIN * contest->carried &&
           contest->last_win_us > saturating_add(contest->first_win_us, longest_us) &&
           contest->best_lead - contest->lead < (double)capacity * (double)longest_us;
}

static Partitions what_has_paid(const Workspace *workspace, const Arrival *past, int32_t count,
                                int64_t capacity)
{
    const Partitions whole = partitions_from(POLICY_WC, past, count);
    bool *by_wc = WORKSPACE_ARRAY(workspace, bool, count);
    bool *by_candidate = WORKSPACE_ARRAY(workspace, bool, count);
    Partitions best = whole;
    double best_lead = 0;
    bool was_full;

    replay(workspace, whole, past, count, capacity, by_wc);
    was_full = memchr(by_wc, false, count) != NULL;
    for (size_t i = 0; was_full && i < sizeof(recipes) / sizeof(Recipe); i++)
    {
        Partitions partitions = candidate(&recipes[i], &whole, past, count);
        Contest contest;

        replay(workspace, partitions, past, count, capacity, by_candidate);
        contest = contest_of(past, count, by_candidate, by_wc);
        if (contest.lead > best_lead && has_paid(&contest, capacity, whole.longest_us))
        {
            best = partitions;
            best_lead = contest.lead;
        }
    }
    workspace->release(by_candidate);
    workspace->release(by_wc);
    return best;
}

Partitions admission_learn(const Workspace *workspace, Policy policy, const Arrival *past,
                           int32_t count, int64_t capacity)
{
    return policy == POLICY_AUTO ? what_has_paid(workspace, past, count, capacity)
                                 : partitions_from(policy, past, count);
}

bool admission_should_learn(int64_t arrival_count, int32_t window)
{
    int64_t step = 1;

    while (2 * step * LESSONS_A_WINDOW <= min64(arrival_count, window))
        step *= 2;
    return arrival_count % step == 0;
}

void admission_simulate(const Workspace *workspace, Policy policy, const Arrival *arrivals,
                        int32_t count, int64_t capacity, int32_t window, bool *admitted)
{
    Server server;

    if (policy != POLICY_AUTO)
    {
        replay(workspace, partitions_from(policy, arrivals, count), arrivals, count, capacity,
               admitted);
        return;
    }
    open_server(&server, workspace, partitions_from(POLICY_WC, arrivals, 0), capacity, count);
    for (int32_t i = 0; i < count; i++)
    {
        int32_t remembered = (int32_t)min64(i, window);

        if (admission_should_learn(i, window))
            repartition(&server,
                        what_has_paid(workspace, &arrivals[i - remembered], remembered, capacity));
        admitted[i] = offer(&server, &arrivals[i]);
    }
    close_server(&server);
}
