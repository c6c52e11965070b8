/* reel list, reel status and reel diagnose: the server's views, as tables or as JSON. */
#ifndef REEL_CLIENT_REPORTS_H
#define REEL_CLIENT_REPORTS_H

/* SQL for a row named r, without the columns that a request has for the server's own use. */
#define ROW_AS_JSON "to_jsonb(r) - '{claim,token}'::text[]"

#endif
