#include "postgres.h"

#include "utils/hsearch.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "bgworker/handover.h"
#include "bgworker/placement.h"
#include "bgworker/query.h"
#include "bgworker/tables.h"
#include "bgworker/workers.h"
#include "storage/disk/owner.h"

/* The guide looks a set time ahead, so it ages even when nothing changes. */
#define DOCUMENT_LIFE_US (60 * USECS_PER_SEC)

typedef struct SentBooking
{
    int64 id;
    int64 placement;
    bool of_program;
} SentBooking;

typedef struct SentPlacement
{
    int64 id;
    int64 booking_count;
} SentPlacement;

/* What the streamer has been sent over the present link. */
static struct
{
    Link *link;
    bool everything;
    HTAB *bookings;
    HTAB *placements;
    int64 documents_expire_us;
} sent;

void handover_begin(Link *link)
{
    hash_destroy(sent.bookings);
    hash_destroy(sent.placements);
    sent.link = link;
    sent.everything = false;
    sent.bookings = table_by_id("sent bookings", sizeof(SentBooking));
    sent.placements = table_by_id("sent placements", sizeof(SentPlacement));
    sent.documents_expire_us = 0;
}

/* A streamer that has gone is noticed when its reports are next read. */
static void send_message(MessageKind kind, const void *body, Size size)
{
    while (link_send(sent.link, kind, body, size) == SHM_MQ_WOULD_BLOCK)
    {
        wake_streamer();
        worker_sleep(1000);
    }
}

static void send_volumes(bool has_extension)
{
    int count = 0;
    VolumeSpec *volumes = has_extension ? fetch_volumes(NULL, &count) : NULL;

    send_message(MESSAGE_VOLUMES, volumes, count * sizeof(VolumeSpec));
}

static void use_placement(int64 id)
{
    SentPlacement *placement = hash_search(sent.placements, &id, HASH_FIND, NULL);

    if (placement == NULL)
    {
        StringInfoData packed;

        initStringInfo(&packed);
        placement_pack(id, &packed);
        send_message(MESSAGE_PLACEMENT, packed.data, packed.len);
        pfree(packed.data);
        placement = hash_search(sent.placements, &id, HASH_ENTER, NULL);
        placement->booking_count = 0;
    }
    placement->booking_count++;
}

static void release_placement(int64 id)
{
    SentPlacement *placement = hash_search(sent.placements, &id, HASH_FIND, NULL);

    if (--placement->booking_count > 0)
        return;
    hash_search(sent.placements, &id, HASH_REMOVE, NULL);
    send_message(MESSAGE_FORGET_PLACEMENT, &id, sizeof(id));
}

static void send_booking(const Booking *booking)
{
    SentBooking *entry;
    bool known;

    use_placement(booking->placement);
    send_message(MESSAGE_BOOKING, booking, sizeof(*booking));
    entry = hash_search(sent.bookings, &booking->id, HASH_ENTER, &known);
    if (known)
        release_placement(entry->placement);
    *entry = (SentBooking){booking->id, booking->placement, booking->program != 0};
    if (entry->of_program)
        sent.documents_expire_us = 0;
}

static void withdraw_booking(int64 id)
{
    SentBooking *entry = hash_search(sent.bookings, &id, HASH_FIND, NULL);

    if (entry == NULL)
        return;
    if (entry->of_program)
        sent.documents_expire_us = 0;
    send_message(MESSAGE_WITHDRAW_BOOKING, &id, sizeof(id));
    release_placement(entry->placement);
    hash_search(sent.bookings, &id, HASH_REMOVE, NULL);
}

static Booking booking_in_row(SPITupleTable *rows, uint64 row)
{
    Booking booking = {
        .id = row_int64(rows, row, 1),
        .placement = row_int64(rows, row, 2),
        .request = row_int64(rows, row, 3),
        .program = row_int64(rows, row, 4),
        .first_round = row_int64(rows, row, 5),
        .period = row_int64(rows, row, 6),
        .runs = row_is_null(rows, row, 7) ? PG_INT64_MAX : row_int64(rows, row, 7),
        .steps = row_int64(rows, row, 8),
        .window_rounds = row_int32(rows, row, 9),
        .starts_us = row_int64(rows, row, 12) + POSTGRES_EPOCH_US,
        .join_by_us = row_int64(rows, row, 13) + POSTGRES_EPOCH_US,
        .was_playing = row_bool(rows, row, 14),
        .late_units = row_int64(rows, row, 15),
        .peak_rate = row_int64(rows, row, 16),
        .hls = row_bool(rows, row, 17),
    };

    strlcpy(booking.destination, row_text(rows, row, 10), sizeof(booking.destination));
    strlcpy(booking.token, row_text(rows, row, 11), sizeof(booking.token));
    return booking;
}

static void send_bookings(void)
{
    SPITupleTable *rows =
        query("SELECT * FROM reel.bookings_to_hand_over($1)", bool_parameter(!sent.everything));

    for (uint64 row = 0; row < rows->numvals; row++)
    {
        Booking booking = booking_in_row(rows, row);

        if (booking.placement == 0)
            withdraw_booking(booking.id);
        else
            send_booking(&booking);
    }
}

static void send_documents(void)
{
    SPITupleTable *rows;

    /* Requests must not wait for the guide. */
    wake_streamer();
    rows = query_with("SELECT path, content_type, body FROM reel.documents()", NULL, 0);
    for (uint64 row = 0; row < rows->numvals; row++)
    {
        StringInfoData message;

        initStringInfo(&message);
        for (int column = 1; column <= 3; column++)
        {
            appendStringInfoString(&message, row_text(rows, row, column));
            appendStringInfoChar(&message, '\0');
        }
        send_message(MESSAGE_DOCUMENT, message.data, message.len);
    }
    sent.documents_expire_us = wall_clock_us() + DOCUMENT_LIFE_US;
}

void handover_send_changes(bool has_extension)
{
    uint64 commit_count = shared_commit_count();

    send_volumes(has_extension);
    if (has_extension)
    {
        send_bookings();
        if (wall_clock_us() >= sent.documents_expire_us)
            send_documents();
    }
    sent.everything = true;
    send_message(MESSAGE_CAUGHT_UP, &commit_count, sizeof(commit_count));
    wake_streamer();
}
