/* reel.signature: what the streamer will expect in a signed address. */
#include "postgres.h"

#include "fmgr.h"
#include "utils/builtins.h"

#include "bgworker/delivery/signature.h"

PG_FUNCTION_INFO_V1(reel_signature);

Datum reel_signature(PG_FUNCTION_ARGS)
{
    Signature signature = signature_for(text_to_cstring(PG_GETARG_TEXT_PP(0)), PG_GETARG_INT64(1),
                                        PG_GETARG_INT64(2));

    PG_RETURN_TEXT_P(cstring_to_text(signature.digits));
}
