#include "postgres.h"

#include "bgworker/delivery/documents.h"
#include "bgworker/recording/recorder.h"
#include "bgworker/streamer/channel.h"
#include "bgworker/streamer/lane.h"
#include "bgworker/streamer/plans.h"
#include "bgworker/streamer/reports.h"
#include "bgworker/streamer/shared_read.h"
#include "bgworker/streamer/showing.h"
#include "bgworker/tables.h"

typedef struct KnownBooking
{
    int64 id;
    BookingKind kind;
    int64 subject;
    char token[TOKEN_LENGTH + 1];
    bool confirmed; /* by the present link */
    int64 first_round;
} KnownBooking;

static HTAB *bookings;
static Link *conductor_link;
static bool link_is_new;
static bool ever_caught_up;
static Coverage coverage;

/* The count of commits as it was in the last round that found the count before it covered. */
static uint64 awaited_count;
static int64 rounds_behind;

void plans_init(void)
{
    bookings = table_by_id("bookings", sizeof(KnownBooking));
    sources_init();
    shared_reads_init();
    lanes_init();
    showings_init();
    channels_init();
}

bool plans_cover(uint64 commit_count)
{
    return ever_caught_up && coverage.commit_count >= commit_count;
}

const Coverage *plans_coverage(void)
{
    return ever_caught_up ? &coverage : NULL;
}

bool plans_are_empty(void)
{
    return hash_get_num_entries(bookings) == 0;
}

void plans_run_round(void)
{
    rounds_behind = plans_cover(awaited_count) ? 0 : rounds_behind + 1;
    if (rounds_behind == 0)
        awaited_count = shared_commit_count();
}

int64 plans_rounds_behind(void)
{
    return rounds_behind;
}

bool plans_have_appointment_by(int64 round)
{
    HASH_SEQ_STATUS scan;
    KnownBooking *known;
    bool has_one = false;

    hash_seq_init(&scan, bookings);
    while ((known = hash_seq_search(&scan)) != NULL)
        has_one |= (known->kind == BOOKING_REQUEST || known->kind == BOOKING_RECORDING) &&
                   known->first_round <= round;
    return has_one;
}

static void withdraw(int64 id)
{
    KnownBooking *known = hash_search(bookings, &id, HASH_FIND, NULL);

    if (known == NULL)
        return;
    if (known->kind == BOOKING_REQUEST)
        lanes_withdraw(known->token);
    else if (known->kind == BOOKING_SHARED_READ)
        shared_reads_withdraw(known->subject);
    else if (known->kind == BOOKING_PROGRAM)
        showings_withdraw(id);
    else if (known->kind == BOOKING_RECORDING)
        recorders_withdraw(known->subject);
    else
        channels_withdraw(known->subject);
    hash_search(bookings, &id, HASH_REMOVE, NULL);
}

static void book(const Booking *booking)
{
    KnownBooking *known = hash_search(bookings, &booking->id, HASH_FIND, NULL);

    /* Ids are used again when the extension is dropped and made anew. */
    if (known != NULL && (known->kind != booking->kind || known->subject != booking->subject ||
                          strcmp(known->token, booking->token) != 0))
        withdraw(booking->id);
    known = hash_search(bookings, &booking->id, HASH_ENTER, NULL);
    *known = (KnownBooking){booking->id, booking->kind, booking->subject,
                            "",          true,          booking->first_round};
    strlcpy(known->token, booking->token, sizeof(known->token));

    if (booking->kind == BOOKING_REQUEST)
        lanes_book(booking);
    else if (booking->kind == BOOKING_SHARED_READ)
        shared_reads_book(booking);
    else if (booking->kind == BOOKING_PROGRAM)
        showings_book(booking);
    else if (booking->kind == BOOKING_RECORDING)
        recorders_book(booking);
    else
        channels_book(booking);
}

/* Everything plays on until the new conductor has had its say. */
static void adopt_link(Link *link)
{
    HASH_SEQ_STATUS scan;
    KnownBooking *known;

    if (conductor_link != NULL)
        link_close(conductor_link);
    conductor_link = link;
    link_is_new = true;

    sources_forget_all();
    hash_seq_init(&scan, bookings);
    while ((known = hash_seq_search(&scan)) != NULL)
        known->confirmed = false;
}

static void catch_up(const Coverage *reached)
{
    HASH_SEQ_STATUS scan;
    KnownBooking *known;

    coverage = *reached;
    ever_caught_up = true;
    if (!link_is_new)
        return;
    link_is_new = false;

    hash_seq_init(&scan, bookings);
    while ((known = hash_seq_search(&scan)) != NULL)
        if (!known->confirmed)
            withdraw(known->id);
    lanes_report_all();
    disks_report_all();
}

static void apply(const Message *message)
{
    switch (message->kind)
    {
        case MESSAGE_VOLUMES:
            disks_set_listed(message->body, (int)(message->size / sizeof(VolumeSpec)));
            break;
        case MESSAGE_PLACEMENT:
            sources_add(message->body, message->size);
            break;
        case MESSAGE_FORGET_PLACEMENT:
            sources_forget(*(const int64 *)message->body);
            break;
        case MESSAGE_BOOKING:
            book(message->body);
            break;
        case MESSAGE_WITHDRAW_BOOKING:
            withdraw(*(const int64 *)message->body);
            break;
        case MESSAGE_NEW_SCHEDULE:
            documents_follow_schedule();
            break;
        case MESSAGE_DOCUMENT_LIST:
            documents_set_listed(message->body, (int)(message->size / sizeof(DocumentSpec)));
            break;
        case MESSAGE_CAUGHT_UP:
            catch_up(message->body);
            break;
        default:
            elog(ERROR, "the conductor sent a message of kind %d", message->kind);
    }
}

bool plans_exchange(void)
{
    Link *offered = link_accept(WORKER_CONDUCTOR);
    bool caught_up = false;
    Message message;

    if (offered != NULL)
        adopt_link(offered);
    if (conductor_link == NULL)
        return false;

    while (link_receive(conductor_link, &message) == SHM_MQ_SUCCESS)
    {
        apply(&message);
        caught_up |= message.kind == MESSAGE_CAUGHT_UP;
    }
    reports_send(conductor_link);
    return caught_up;
}
