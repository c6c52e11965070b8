#include "postgres.h"

#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "extension/arguments.h"
#include "extension/planning/media_reads.h"
#include "storage/arithmetic.h"

#define MOST_READS 100000

typedef struct MediaRead
{
    int64 request;
    int64 arrives_us;
    StagingUnit unit;
} MediaRead;

int64 simulated_time_us(Datum span, const char *name, int32 most_days)
{
    int64 us = interval_us(DatumGetIntervalP(span), name);

    if (us < 0 || us > most_days * USECS_PER_DAY)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("%s must lie between zero and %d days", name, most_days),
                errdetail("It is %s.", DatumGetCString(DirectFunctionCall1(interval_out, span))));
    return us;
}

static Datum field(HeapTupleHeader value, const char *name)
{
    return required_field(value, "media read", name);
}

static void require_on_medium(const MediaRead *read, const JukeboxModel *model)
{
    const Transfer *transfer = &read->unit.transfer;

    if (transfer->start_byte < 0 || transfer->size <= 0 ||
        transfer->size > model->medium_bytes - transfer->start_byte)
        ereport(
            ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
            errmsg("a read of request %lld does not lie on its medium", (long long)read->request),
            errdetail("It asks for %lld bytes at %lld.", (long long)transfer->size,
                      (long long)transfer->start_byte),
            errhint("Read at least one byte, within the first %lld.",
                    (long long)model->medium_bytes));
    if (model->shelf_count > 1 && (read->unit.shelf < 0 || read->unit.shelf >= model->shelf_count))
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("there is no shelf for medium %d", read->unit.shelf),
                errhint("Number each medium as its shelf, from 0 to %d.", model->shelf_count - 1));
}

static void require_timeable(const MediaRead *read, const JukeboxModel *model)
{
    for (int32 drive = 0; drive < model->drive_count; drive++)
        if (model_drive_is_served(model, drive) &&
            model_transfer_us(model, drive, TASK_READ, 0, &read->unit.transfer) == LONGEST_TASK_US)
            ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
                    errmsg("a read of request %lld would take drive %d more than %d days",
                           (long long)read->request, drive, (int)(LONGEST_TASK_US / USECS_PER_DAY)),
                    errhint("Sizes are in bytes, and rates in bits a second."));
}

static MediaRead read_from(HeapTupleHeader value, const JukeboxModel *model)
{
    int32 medium = DatumGetInt32(field(value, "medium"));
    MediaRead read = {
        .request = DatumGetInt64(field(value, "request")),
        .arrives_us = simulated_time_us(field(value, "arrives"), "arrives", MOST_SIMULATED_DAYS),
        .unit = {.kind = TASK_READ,
                 .medium = medium,
                 .shelf = medium,
                 .transfer = {.start_byte = DatumGetInt64(field(value, "start_byte")),
                              .size = DatumGetInt64(field(value, "size"))},
                 .due_us = simulated_time_us(field(value, "due"), "due", MOST_SIMULATED_DAYS)}};

    require_on_medium(&read, model);
    require_timeable(&read, model);
    return read;
}

static int compare_reads(const void *left, const void *right)
{
    const MediaRead *a = left;
    const MediaRead *b = right;

    if (a->request != b->request)
        return COMPARE(a->request, b->request);
    if (a->unit.medium != b->unit.medium)
        return COMPARE(a->unit.medium, b->unit.medium);
    if (a->unit.transfer.start_byte != b->unit.transfer.start_byte)
        return COMPARE(a->unit.transfer.start_byte, b->unit.transfer.start_byte);
    if (a->unit.due_us != b->unit.due_us)
        return COMPARE(a->unit.due_us, b->unit.due_us);
    return COMPARE(a->unit.transfer.size, b->unit.transfer.size);
}

static int compare_requests(const void *left, const void *right)
{
    const SimulatedRequest *a = left;
    const SimulatedRequest *b = right;
    int order = COMPARE(a->arrives_us, b->arrives_us);

    return order != 0 ? order : COMPARE(a->request.id, b->request.id);
}

/* A read that goes on where the one before it ends is taken as more of the same file. */
static void join_file(StagingUnit *unit, const StagingUnit *before)
{
    int64 end = before->transfer.offset + before->transfer.size;

    if (unit->medium != before->medium ||
        unit->transfer.start_byte != before->transfer.start_byte + end)
        return;
    unit->transfer.data = before->transfer.data;
    unit->transfer.start_byte = before->transfer.start_byte;
    unit->transfer.offset = end;
}

static MediaRequests group_reads(const MediaRead *reads, int count)
{
    StagingUnit *units = palloc(count * sizeof(StagingUnit));
    MediaRequests requests = {palloc(count * sizeof(SimulatedRequest)), 0};

    for (int i = 0; i < count; i++)
    {
        units[i] = reads[i].unit;
        units[i].transfer.data = i;
        if (i == 0 || reads[i].request != reads[i - 1].request)
            requests.items[requests.count++] = (SimulatedRequest){reads[i].arrives_us,
                                                                  {.id = reads[i].request,
                                                                   .latest_us = NEVER,
                                                                   .confirm_by_us = NEVER,
                                                                   .units = &units[i]}};
        else if (reads[i].arrives_us == reads[i - 1].arrives_us)
            join_file(&units[i], &units[i - 1]);
        else
            ereport(
                ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("the reads of request %lld arrive at different times",
                       (long long)reads[i].request),
                errhint("Give them one time of arrival, and say with due when each is needed."));
        requests.items[requests.count - 1].request.unit_count++;
    }
    qsort(requests.items, requests.count, sizeof(SimulatedRequest), compare_requests);
    for (int32 i = 0; i < requests.count; i++)
    {
        const StagingRequest *request = &requests.items[i].request;

        for (int32 j = 0; j < request->unit_count; j++)
            units[request->units - units + j].transfer.tag = i;
    }
    return requests;
}

MediaRequests media_requests_from(ArrayType *array, const JukeboxModel *model)
{
    int count;
    HeapTupleHeader *values = composite_elements(array, &count);

    if (count > MOST_READS)
        ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED), errmsg("too many reads"),
                errdetail("There are %d; the limit is %d.", count, MOST_READS),
                errhint("Simulate a shorter time."));

    MediaRead *reads = palloc(count * sizeof(MediaRead));

    for (int i = 0; i < count; i++)
    {
        CHECK_FOR_INTERRUPTS();
        reads[i] = read_from(values[i], model);
    }
    qsort(reads, count, sizeof(MediaRead), compare_reads);
    return group_reads(reads, count);
}
