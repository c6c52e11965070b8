#include "postgres.h"

#include "access/xlog.h"

#include "bgworker/delivery/client.h"
#include "bgworker/delivery/readiness.h"
#include "bgworker/streamer/disks.h"
#include "bgworker/streamer/plans.h"

#define ANY_SERVER_PATH "/health"
#define PRIMARY_PATH "/health/primary"

/* A conductor that has been ended is back in two. */
#define MOST_ROUNDS_BEHIND 3

typedef enum Status
{
    STATUS_FINE,
    STATUS_DEGRADED,
    STATUS_UNAVAILABLE,
} Status;

static const char *const status_names[] = {"ok", "degraded", "unavailable"};

typedef struct Verdict
{
    Status status;
    const char *problem; /* the first of the gravest; NULL if there is none */
} Verdict;

static Verdict judge(void)
{
    const Coverage *coverage = plans_coverage();
    DiskCounts disks = disks_count();

    if (coverage == NULL)
        return (Verdict){STATUS_UNAVAILABLE, "the tables have not been read yet"};
    if (!coverage->has_extension)
        return (Verdict){STATUS_UNAVAILABLE, "the extension is not in reel.database"};
    if (disks.failed > 0 && disks.failed == disks.listed)
        return (Verdict){STATUS_UNAVAILABLE, "every disk has failed"};
    if (coverage->withheld_count > 0 && plans_are_empty())
        return (Verdict){STATUS_UNAVAILABLE, "nothing that is on air has been fetched"};

    if (disks.failed > 0)
        return (Verdict){STATUS_DEGRADED, "a disk has failed"};
    if (coverage->withheld_count > 0)
        return (Verdict){STATUS_DEGRADED, "some of what is on air has not been fetched"};
    if (disks.slow > 0)
        return (Verdict){STATUS_DEGRADED, "a disk is slower than its model"};
    if (plans_rounds_behind() >= MOST_ROUNDS_BEHIND)
        return (Verdict){STATUS_DEGRADED, "new bookings are not reaching the streamer"};
    return (Verdict){STATUS_FINE, NULL};
}

bool readiness_is_at(const char *path)
{
    return strcmp(path, ANY_SERVER_PATH) == 0 || strcmp(path, PRIMARY_PATH) == 0;
}

Outcome readiness_serve(struct evhttp_request *request, const char *path, bool plans_are_stale)
{
    Verdict verdict = judge();
    bool is_standby = RecoveryInProgress();
    struct evbuffer *body;

    if (is_standby && strcmp(path, PRIMARY_PATH) == 0)
        verdict = (Verdict){STATUS_UNAVAILABLE, "this is a standby"};
    else if (verdict.status == STATUS_UNAVAILABLE && plans_are_stale)
        return OUTCOME_UNKNOWN;

    body = evbuffer_new();
    evbuffer_add_printf(body, "{\"status\": \"%s\", \"role\": \"%s\"", status_names[verdict.status],
                        is_standby ? "standby" : "primary");
    if (verdict.problem != NULL)
        evbuffer_add_printf(body, ", \"problem\": \"%s\"", verdict.problem);
    evbuffer_add_printf(body, "}\n");

    reply_set_header(request, "Cache-Control", "no-store");
    reply_with_buffer(request, verdict.status == STATUS_UNAVAILABLE ? HTTP_SERVUNAVAIL : HTTP_OK,
                      "application/json", body);
    evbuffer_free(body);
    return OUTCOME_ANSWERED;
}
