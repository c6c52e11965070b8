#include "postgres.h"

#include "miscadmin.h"

#include "extension/workspace.h"

static void check_interrupts(void)
{
    CHECK_FOR_INTERRUPTS();
}

const Workspace backend_workspace = {
    .allocate = palloc0,
    .release = pfree,
    .check_interrupts = check_interrupts,
};
