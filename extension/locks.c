/* reel.take_lock: like an advisory lock, but out of the reach of other roles. */
#include "postgres.h"

#include "fmgr.h"
#include "storage/lmgr.h"

PG_FUNCTION_INFO_V1(reel_take_lock);

Datum reel_take_lock(PG_FUNCTION_ARGS)
{
    LockDatabaseObject(PG_GETARG_OID(0), (Oid)PG_GETARG_INT32(1), 0,
                       PG_GETARG_BOOL(2) ? ShareLock : ExclusiveLock);
    PG_RETURN_VOID();
}
