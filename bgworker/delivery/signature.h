/*
 * The signatures that open private programs and channels: HMAC-SHA-256, cut to a token's length.
 *
 * One covers an id and a time rather than a path, so it holds for the redirections and the
 * segments that an address leads to.
 */
#ifndef REEL_SIGNATURE_H
#define REEL_SIGNATURE_H

#include "bgworker/link.h"

typedef struct Signature
{
    char digits[TOKEN_LENGTH + 1];
} Signature;

/* `expires` is in seconds since the Unix epoch. */
Signature signature_for(const char *key, int64 id, int64 expires);

/* Takes as long wherever they differ. */
bool signatures_match(const Signature *a, const Signature *b);

#endif
