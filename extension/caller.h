/*
 * The role on whose behalf the extension works.
 *
 * What a role may call runs as the extension's owner, so GetUserId says nothing of who is asking.
 */
#ifndef REEL_CALLER_H
#define REEL_CALLER_H

/* The session's user, or the role that it has set. */
Oid caller_id(void);

#endif
