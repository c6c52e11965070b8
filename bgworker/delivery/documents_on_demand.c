#include "postgres.h"

#include "datatype/timestamp.h"

#include "bgworker/delivery/bearer.h"
#include "bgworker/delivery/client.h"
#include "bgworker/delivery/documents.h"
#include "bgworker/delivery/documents_on_demand.h"
#include "storage/clock.h"

typedef struct Listing
{
    DocumentSpec spec;
    int64 wanted_us; /* since when; zero once it has been answered */
    bool is_asked_for;
    int64 answered_us;
    Document *answer; /* NULL if it could not be made */
} Listing;

static Listing *listings;
static int listing_count;
static Link *scribe_link;

static Listing *find(const char *path)
{
    for (int i = 0; i < listing_count; i++)
        if (strcmp(listings[i].spec.path, path) == 0)
            return &listings[i];
    return NULL;
}

static void settle(Listing *listing, Document *answer)
{
    if (listing->answer != NULL)
        document_release(listing->answer);
    *listing = (Listing){.spec = listing->spec, .answered_us = wall_clock_us(), .answer = answer};
}

void on_demand_set_listed(const DocumentSpec *specs, int count)
{
    for (int i = 0; i < listing_count; i++)
        settle(&listings[i], NULL);
    if (listings != NULL)
        pfree(listings);

    listings = palloc(count * sizeof(Listing));
    listing_count = count;
    for (int i = 0; i < count; i++)
        listings[i] = (Listing){.spec = specs[i]};
}

/* With one question for each document, the queue always has room. */
static void ask_if_wanted(Listing *listing)
{
    if (listing->wanted_us != 0 && !listing->is_asked_for && scribe_link != NULL)
        listing->is_asked_for = link_send(scribe_link, MESSAGE_WANT_DOCUMENT, listing->spec.path,
                                          strlen(listing->spec.path) + 1) == SHM_MQ_SUCCESS;
}

/* Not knowing which question was the end of the scribe, it puts none of them to the next one. */
static void change_link(Link *link)
{
    if (scribe_link != NULL)
        link_close(scribe_link);
    scribe_link = link;
    for (int i = 0; i < listing_count; i++)
    {
        if (listings[i].is_asked_for)
            settle(&listings[i], NULL);
        ask_if_wanted(&listings[i]);
    }
}

bool on_demand_collect(void)
{
    Link *offered = link_accept(WORKER_SCRIBE);
    bool has_answers = false;
    Message message;
    shm_mq_result result;

    if (offered != NULL)
        change_link(offered);
    if (scribe_link == NULL)
        return false;

    while ((result = link_receive(scribe_link, &message)) == SHM_MQ_SUCCESS)
    {
        Listing *listing = find(message.body);

        if (listing != NULL)
            settle(listing, message.kind == MESSAGE_DOCUMENT
                                ? document_copy(message.body, message.size)
                                : NULL);
        has_answers = true;
    }
    if (result == SHM_MQ_DETACHED)
        change_link(NULL);
    return has_answers;
}

static Outcome apologise(struct evhttp_request *request)
{
    reply_set_header(request, "Retry-After", "1");
    reply_with_message(request, HTTP_SERVUNAVAIL, "The server cannot make this document now.");
    return OUTCOME_ANSWERED;
}

Outcome on_demand_serve(struct evhttp_request *request, const char *path)
{
    Listing *listing = find(path);
    int64 now_us = wall_clock_us();

    if (listing == NULL)
        return OUTCOME_UNKNOWN;
    if (listing->spec.operator_only && !bearer_admit(request))
        return OUTCOME_ANSWERED;

    if (listing->wanted_us == 0 && now_us - listing->answered_us >= ROUND_US)
        listing->wanted_us = now_us;
    if (listing->wanted_us != 0)
    {
        ask_if_wanted(listing);
        return now_us - listing->wanted_us < DOCUMENT_PATIENCE_US ? OUTCOME_EARLY
                                                                  : apologise(request);
    }
    if (listing->answer == NULL)
        return apologise(request);
    document_send(listing->answer, request, listing->spec.operator_only ? "no-store" : "no-cache");
    return OUTCOME_ANSWERED;
}
