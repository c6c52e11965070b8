#include "postgres.h"

#include "access/heapam.h"
#include "access/tableam.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_database.h"
#include "commands/dbcommands.h"
#include "miscadmin.h"
#include "postmaster/bgworker.h"
#include "storage/ipc.h"
#include "storage/lmgr.h"

#include "bgworker/database.h"
#include "bgworker/settings.h"
#include "bgworker/shared.h"

static object_access_hook_type previous_access_hook;
static bool is_connecting;

/* DROP DATABASE has checked permissions and locked newcomers out, and will wait for users to go. */
static void on_object_access(ObjectAccessType access, Oid class, Oid object, int column,
                             void *argument)
{
    if (previous_access_hook != NULL)
        previous_access_hook(access, class, object, column, argument);
    if (access == OAT_DROP && class == DatabaseRelationId && object != MyDatabaseId &&
        object == get_database_oid(settings.database, true))
    {
        (void)shared_exchange_database_state(DATABASE_DOUBTFUL);
        shared_stop_connected_workers();
    }
}

void database_install(void)
{
    previous_access_hook = object_access_hook;
    object_access_hook = on_object_access;
}

static void note_failure(int code, Datum argument)
{
    if (is_connecting && shared_database_state() == DATABASE_PRESUMED)
        (void)shared_exchange_database_state(DATABASE_DOUBTFUL);
}

void database_connect(void)
{
    is_connecting = true;
    before_shmem_exit(note_failure, 0);
    BackgroundWorkerInitializeConnection(
        shared_database_state() == DATABASE_PRESUMED ? settings.database : NULL, NULL, 0);
    is_connecting = false;
}

/* InvalidOid unless it takes connections. Without a database, no index can be relied on. */
static Oid find_database(void)
{
    Relation catalog = table_open(DatabaseRelationId, AccessShareLock);
    TableScanDesc scan = table_beginscan_catalog(catalog, 0, NULL);
    Oid found = InvalidOid;
    HeapTuple row;

    while ((row = heap_getnext(scan, ForwardScanDirection)) != NULL)
    {
        Form_pg_database form = (Form_pg_database)GETSTRUCT(row);

        if (strncmp(NameStr(form->datname), settings.database, NAMEDATALEN - 1) == 0 &&
            form->datallowconn && !database_is_invalid_form(form))
            found = form->oid;
    }
    table_endscan(scan);
    table_close(catalog, AccessShareLock);
    return found;
}

bool database_is_missing(void)
{
    Oid database;

    if (OidIsValid(MyDatabaseId))
        return false;

    /* The lock waits for the outcome of a DROP DATABASE. */
    database = find_database();
    if (OidIsValid(database))
        LockSharedObject(DatabaseRelationId, database, 0, AccessShareLock);
    if (OidIsValid(find_database()))
    {
        (void)shared_exchange_database_state(DATABASE_PRESUMED);
        proc_exit(1);
    }
    if (shared_exchange_database_state(DATABASE_MISSING) != DATABASE_MISSING)
        ereport(
            WARNING, errcode(ERRCODE_UNDEFINED_DATABASE),
            errmsg("pg_reel is waiting for database \"%s\"", settings.database),
            errhint("Create it and allow connections to it, or set reel.database and restart."));
    return true;
}
