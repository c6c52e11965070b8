#include "bgworker/sharing/batching.h"

static bool is_full(const Batch *batch, BatchTerms terms)
{
    return terms.size > 0 && batch->count >= terms.size;
}

static void add_request(Batch *batch, BatchTerms terms, int64_t now_us, int64_t deadline_us)
{
    batch->count++;
    if (is_full(batch, terms) || deadline_us < now_us)
        batch->starts_us = now_us;
    else if (deadline_us < batch->starts_us)
        batch->starts_us = deadline_us;
}

Batch batch_open(BatchTerms terms, int64_t now_us, int64_t deadline_us)
{
    Batch batch = {0};

    if (terms.timeout_us == BATCH_NEVER ||
        __builtin_add_overflow(now_us, terms.timeout_us, &batch.starts_us))
        batch.starts_us = BATCH_NEVER;
    add_request(&batch, terms, now_us, deadline_us);
    return batch;
}

bool batch_join(Batch *batch, BatchTerms terms, int64_t now_us, int64_t deadline_us)
{
    if (terms.timeout_us == 0 || is_full(batch, terms) || now_us > batch->starts_us)
        return false;
    add_request(batch, terms, now_us, deadline_us);
    return true;
}
