#include "postgres.h"

#include "access/xlog.h"
#include "utils/hsearch.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "bgworker/conductor/booking.h"
#include "bgworker/conductor/handover.h"
#include "bgworker/conductor/standby.h"
#include "bgworker/placement.h"
#include "bgworker/query.h"
#include "bgworker/tables.h"
#include "bgworker/workers.h"
#include "storage/disk/owner.h"

/* The guide looks a set time ahead, so it ages even when nothing changes. */

typedef struct SentBooking
{
    int64 id;
    BookingKind kind;
    int32 placement_count;
    int64 *placements;
    int64 version; /* on a standby; zero if it is to be looked at again */
} SentBooking;

typedef struct SentPlacement
{
    int64 id;
    int64 use_count;
} SentPlacement;

/* What the streamer has been sent over the present link. */
static struct
{
    Link *link;
    bool is_standby;
    bool document_list;
    bool everything;
    bool schedule; /* the streamer knows of its last change */
    HTAB *bookings;
    HTAB *placements;
    MemoryContext memory;
} sent;

void handover_begin(Link *link, bool is_standby)
{
    hash_destroy(sent.bookings);
    hash_destroy(sent.placements);
    if (sent.memory == NULL)
        sent.memory = AllocSetContextCreate(TopMemoryContext, "sent plans", ALLOCSET_SMALL_SIZES);
    MemoryContextReset(sent.memory);
    sent.link = link;
    sent.is_standby = is_standby;
    sent.document_list = false;
    sent.everything = false;
    sent.bookings = table_by_id("sent bookings", sizeof(SentBooking));
    sent.placements = table_by_id("sent placements", sizeof(SentPlacement));
}

static void send_message(MessageKind kind, const void *body, Size size)
{
    worker_send(sent.link, kind, body, size);
}

static void send_volumes(bool has_extension)
{
    int count = 0;
    VolumeSpec *volumes = NULL;

    if (has_extension)
        volumes = fetch_volumes(sent.is_standby ? standby_volumes() : NULL, &count);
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
        placement->use_count = 0;
    }
    placement->use_count++;
}

static void release_placement(int64 id)
{
    SentPlacement *placement = hash_search(sent.placements, &id, HASH_FIND, NULL);

    if (--placement->use_count > 0)
        return;
    hash_search(sent.placements, &id, HASH_REMOVE, NULL);
    send_message(MESSAGE_FORGET_PLACEMENT, &id, sizeof(id));
}

static bool is_in_schedule(BookingKind kind)
{
    return kind != BOOKING_REQUEST && kind != BOOKING_SHARED_READ;
}

static void release_placements(const SentBooking *entry)
{
    for (int32 i = 0; i < entry->placement_count; i++)
        release_placement(entry->placements[i]);
    pfree(entry->placements);
    if (is_in_schedule(entry->kind))
        sent.schedule = false;
}

static void send_booking(StringInfo message, int64 version)
{
    const Booking *booking = (const Booking *)message->data;
    SentBooking fresh = {booking->id, booking->kind, 0,
                         MemoryContextAlloc(sent.memory, booking->part_count * sizeof(int64)),
                         version};
    SentBooking *entry;
    bool known;

    for (int32 i = 0; i < booking->part_count; i++)
    {
        int64 placement = booked_parts(booking)[i].placement;

        if (placement == 0)
            continue;
        use_placement(placement);
        fresh.placements[fresh.placement_count++] = placement;
    }
    send_message(MESSAGE_BOOKING, message->data, message->len);

    entry = hash_search(sent.bookings, &booking->id, HASH_ENTER, &known);
    if (known)
        release_placements(entry);
    *entry = fresh;
    if (is_in_schedule(booking->kind))
        sent.schedule = false;
}

static void withdraw_booking(int64 id)
{
    SentBooking *entry = hash_search(sent.bookings, &id, HASH_FIND, NULL);

    if (entry == NULL)
        return;
    send_message(MESSAGE_WITHDRAW_BOOKING, &id, sizeof(id));
    release_placements(entry);
    hash_search(sent.bookings, &id, HASH_REMOVE, NULL);
}

static void send_bookings(void)
{
    SPITupleTable *rows =
        query("SELECT * FROM reel.booking_specs(reel.take_changed_bookings($1), $1)",
              bool_parameter(!sent.everything));
    StringInfoData message;

    initStringInfo(&message);
    for (uint64 row = 0; row < rows->numvals; row++)
    {
        resetStringInfo(&message);
        if (booking_pack(rows, row, &message))
            send_booking(&message, 0);
        else
            withdraw_booking(row_int64(rows, row, 1));
    }
}

static SPITupleTable *changed_broadcasts(void)
{
    ArrayBuildState *ids = initArrayResult(INT8OID, CurrentMemoryContext, false);
    ArrayBuildState *versions = initArrayResult(INT8OID, CurrentMemoryContext, false);
    HASH_SEQ_STATUS scan;
    SentBooking *entry;

    hash_seq_init(&scan, sent.bookings);
    while ((entry = hash_seq_search(&scan)) != NULL)
    {
        accumArrayResult(ids, Int64GetDatum(entry->id), false, INT8OID, CurrentMemoryContext);
        accumArrayResult(versions, Int64GetDatum(entry->version), false, INT8OID,
                         CurrentMemoryContext);
    }
    return query("WITH changed AS (SELECT * FROM reel.broadcasts_changed_from($1, $2)) "
                 "SELECT * FROM reel.booking_specs(ARRAY(SELECT booking FROM changed)) "
                 "JOIN changed USING (booking) ORDER BY booking",
                 {INT8ARRAYOID, makeArrayResult(ids, CurrentMemoryContext), false},
                 {INT8ARRAYOID, makeArrayResult(versions, CurrentMemoryContext), false});
}

/*
 * Nothing goes on air before its media is here. A channel that is on air makes do meanwhile. Gives
 * the number of bookings that are held back, each of which counts as changed again the next time.
 */
static int32 send_broadcasts(void)
{
    SPITupleTable *rows = changed_broadcasts();
    int version_column = SPI_fnumber(rows->tupdesc, "version");
    int32 withheld_count = 0;
    StringInfoData message;

    initStringInfo(&message);
    for (uint64 row = 0; row < rows->numvals; row++)
    {
        int64 id = row_int64(rows, row, 1);
        const SentBooking *before = hash_search(sent.bookings, &id, HASH_FIND, NULL);
        bool exists;

        resetStringInfo(&message);
        exists = booking_pack(rows, row, &message);
        if (exists && standby_adapt((Booking *)message.data))
            send_booking(&message, row_int64(rows, row, version_column));
        else if (exists && before != NULL && before->kind == BOOKING_CHANNEL)
            send_booking(&message, 0);
        else
        {
            withdraw_booking(id);
            withheld_count += exists;
        }
    }
    return withheld_count;
}

static void send_document_list(bool has_extension)
{
    SPITupleTable *rows =
        has_extension
            ? query_with("SELECT path, operator_only, follows_schedule FROM reel.documents", NULL,
                         0)
            : NULL;
    uint64 count = rows != NULL ? rows->numvals : 0;
    DocumentSpec *specs = palloc0(count * sizeof(DocumentSpec));

    for (uint64 row = 0; row < count; row++)
    {
        strlcpy(specs[row].path, row_text(rows, row, 1), sizeof(specs[row].path));
        specs[row].operator_only = row_bool(rows, row, 2);
        specs[row].follows_schedule = row_bool(rows, row, 3);
    }
    send_message(MESSAGE_DOCUMENT_LIST, specs, count * sizeof(DocumentSpec));
    sent.document_list = true;
}

void handover_send_changes(bool has_extension)
{
    Coverage coverage = {.commit_count = shared_commit_count(), .has_extension = has_extension};

    if (!sent.document_list)
        send_document_list(has_extension);
    send_volumes(has_extension);
    if (has_extension)
    {
        if (sent.is_standby)
            coverage.withheld_count = send_broadcasts();
        else
            send_bookings();
    }
    if (!sent.schedule)
        send_message(MESSAGE_NEW_SCHEDULE, "", 0);
    sent.schedule = true;
    sent.everything = true;

    /* What has been committed since a promotion is not covered yet. */
    if (!sent.is_standby || RecoveryInProgress())
        send_message(MESSAGE_CAUGHT_UP, &coverage, sizeof(coverage));
    wake_streamer();
}
