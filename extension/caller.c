#include "postgres.h"

#include "fmgr.h"
#include "miscadmin.h"
#include "utils/builtins.h"

#include "extension/caller.h"

PG_FUNCTION_INFO_V1(reel_caller);

Oid caller_id(void)
{
    /* There a table's owner runs code in the session of whoever maintains the table. */
    if (InSecurityRestrictedOperation())
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("cannot act for a role within a security-restricted operation"),
                errhint("Do not call this from an index or a materialized view."));
    return GetOuterUserId();
}

Datum reel_caller(PG_FUNCTION_ARGS)
{
    Name name = palloc(sizeof(NameData));

    namestrcpy(name, GetUserNameFromId(caller_id(), false));
    PG_RETURN_NAME(name);
}
