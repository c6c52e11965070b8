#include "postgres.h"

#include "datatype/timestamp.h"

#include "bgworker/delivery/bearer.h"
#include "bgworker/delivery/client.h"
#include "bgworker/delivery/document.h"
#include "bgworker/delivery/documents.h"
#include "storage/clock.h"

#define SCHEDULE_LIFE_US (60 * USECS_PER_SEC)

typedef struct Listing
{
    DocumentSpec spec;
    int64 wanted_us; /* since when; zero once it has been answered */
    bool is_asked_for;
    bool is_overtaken; /* by a new schedule, while it was being made */
    int64 expires_us;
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

static void replace_answer(Listing *listing, Document *answer)
{
    if (listing->answer != NULL)
        document_release(listing->answer);
    listing->answer = answer;
}

static void settle(Listing *listing, Document *answer)
{
    bool lasts = listing->spec.follows_schedule && answer != NULL && !listing->is_overtaken;

    if (answer != NULL || !listing->spec.follows_schedule)
        replace_answer(listing, answer);
    *listing = (Listing){.spec = listing->spec,
                         .expires_us = wall_clock_us() + (lasts ? SCHEDULE_LIFE_US : ROUND_US),
                         .answer = listing->answer};
}

void documents_follow_schedule(void)
{
    for (int i = 0; i < listing_count; i++)
        if (listings[i].spec.follows_schedule)
        {
            listings[i].is_overtaken = listings[i].is_asked_for;
            listings[i].expires_us = 0;
        }
}

void documents_set_listed(const DocumentSpec *specs, int count)
{
    for (int i = 0; i < listing_count; i++)
        replace_answer(&listings[i], NULL);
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
        listing->is_asked_for = link_send(scribe_link, MESSAGE_WANT_DOCUMENT, &listing->spec,
                                          sizeof(DocumentSpec)) == SHM_MQ_SUCCESS;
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

bool documents_collect(void)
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

Outcome documents_serve(struct evhttp_request *request, const char *path, bool plans_are_stale)
{
    Listing *listing = find(path);
    int64 now_us = wall_clock_us();

    if (listing == NULL || (listing->spec.follows_schedule && plans_are_stale))
        return OUTCOME_UNKNOWN;
    if (listing->spec.operator_only && !bearer_admit(request))
        return OUTCOME_ANSWERED;

    if (listing->wanted_us == 0 && now_us >= listing->expires_us)
        listing->wanted_us = now_us;
    if (listing->wanted_us != 0)
    {
        ask_if_wanted(listing);
        if (now_us - listing->wanted_us < DOCUMENT_PATIENCE_US)
            return OUTCOME_EARLY;
    }
    if (listing->answer == NULL || (listing->wanted_us != 0 && !listing->spec.follows_schedule))
        return apologise(request);
    document_send(listing->answer, request, listing->spec.operator_only ? "no-store" : "no-cache");
    return OUTCOME_ANSWERED;
}
