/* What SQL asks of bgworker/delivery, so that the two agree. */
#include "postgres.h"

#include "fmgr.h"
#include "utils/builtins.h"
#include "utils/timestamp.h"

#include "bgworker/delivery/destination.h"
#include "bgworker/delivery/hls.h"
#include "bgworker/delivery/signature.h"
#include "extension/arguments.h"

PG_FUNCTION_INFO_V1(reel_signature);
PG_FUNCTION_INFO_V1(reel_check_destination);
PG_FUNCTION_INFO_V1(reel_hls_window);

Datum reel_signature(PG_FUNCTION_ARGS)
{
    Signature signature = signature_for(text_to_cstring(PG_GETARG_TEXT_PP(0)), PG_GETARG_INT64(1),
                                        PG_GETARG_INT64(2));

    PG_RETURN_TEXT_P(cstring_to_text(signature.digits));
}

Datum reel_check_destination(PG_FUNCTION_ARGS)
{
    const char *given = text_to_cstring(PG_GETARG_TEXT_PP(0));
    Destination destination;
    const char *problem = destination_parse(given, Max(PG_GETARG_INT32(1), 1) - 1, &destination);

    if (problem != NULL)
        ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
                errmsg("\"%s\" is not a valid %s", given, text_to_cstring(PG_GETARG_TEXT_PP(2))),
                errdetail("%s", problem),
                errhint("Write it as in udp://239.1.1.1:5000 or rtp://10.0.0.7:5004?ttl=4."));
    PG_RETURN_VOID();
}

Datum reel_hls_window(PG_FUNCTION_ARGS)
{
    int64 longest_us = interval_us(PG_GETARG_INTERVAL_P(0), "longest_segment");

    PG_RETURN_INT32(hls_window_rounds(Min(Max(longest_us, 0), USECS_PER_HOUR)));
}
