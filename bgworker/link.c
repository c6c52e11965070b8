#include "postgres.h"

#include "storage/proc.h"
#include "utils/memutils.h"

#include "bgworker/link.h"

#define QUEUE_BYTES ((Size)512 * 1024)

struct Link
{
    dsm_segment *segment;
    shm_mq_handle *outgoing;
    shm_mq_handle *incoming;
};

static shm_mq *queue_in(dsm_segment *segment, int number)
{
    return (shm_mq *)((char *)dsm_segment_address(segment) + number * QUEUE_BYTES);
}

static Link *attach(dsm_segment *segment, int outgoing)
{
    MemoryContext before = MemoryContextSwitchTo(TopMemoryContext);
    Link *link = palloc(sizeof(Link));

    dsm_pin_mapping(segment);
    shm_mq_set_sender(queue_in(segment, outgoing), MyProc);
    shm_mq_set_receiver(queue_in(segment, !outgoing), MyProc);
    link->segment = segment;
    link->outgoing = shm_mq_attach(queue_in(segment, outgoing), segment, NULL);
    link->incoming = shm_mq_attach(queue_in(segment, !outgoing), segment, NULL);
    MemoryContextSwitchTo(before);
    return link;
}

Link *link_offer(Worker worker)
{
    dsm_segment *segment = dsm_create(2 * QUEUE_BYTES, 0);
    Link *link;

    shm_mq_create(queue_in(segment, 0), QUEUE_BYTES);
    shm_mq_create(queue_in(segment, 1), QUEUE_BYTES);
    link = attach(segment, 0);
    shared_offer_link(worker, dsm_segment_handle(segment));
    return link;
}

Link *link_accept(Worker worker)
{
    dsm_handle handle = shared_take_link(worker);
    dsm_segment *segment = handle == DSM_HANDLE_INVALID ? NULL : dsm_attach(handle);

    return segment == NULL ? NULL : attach(segment, 1);
}

void link_close(Link *link)
{
    shm_mq_detach(link->outgoing);
    shm_mq_detach(link->incoming);
    dsm_detach(link->segment);
    pfree(link);
}

shm_mq_result link_send(Link *link, MessageKind kind, const void *body, Size size)
{
    int64 heading = kind;
    shm_mq_iovec parts[] = {{(const char *)&heading, sizeof(heading)}, {body, size}};

    return shm_mq_sendv(link->outgoing, parts, lengthof(parts), true, true);
}

shm_mq_result link_receive(Link *link, Message *message)
{
    int64 *heading;
    Size size;
    shm_mq_result result = shm_mq_receive(link->incoming, &size, (void **)&heading, true);

    if (result == SHM_MQ_SUCCESS)
        *message = (Message){(MessageKind)*heading, heading + 1, size - sizeof(*heading)};
    return result;
}
