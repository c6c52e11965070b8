#include "postgres.h"

#include "common/hmac.h"
#include "common/sha2.h"
#include "utils/builtins.h"
#include "utils/resowner.h"

#include "bgworker/delivery/signature.h"

Signature signature_for(const char *key, int64 id, int64 expires)
{
    Signature signature = {""};
    uint8 digest[PG_SHA256_DIGEST_LENGTH];
    char message[48];
    pg_hmac_ctx *hmac;

    /* The context needs an owner, and the streamer has no transaction to give it one. */
    if (CurrentResourceOwner == NULL)
        CurrentResourceOwner = ResourceOwnerCreate(NULL, "signatures");

    snprintf(message, sizeof(message), INT64_FORMAT "/" INT64_FORMAT, id, expires);
    hmac = pg_hmac_create(PG_SHA256);
    if (pg_hmac_init(hmac, (const uint8 *)key, strlen(key)) < 0 ||
        pg_hmac_update(hmac, (const uint8 *)message, strlen(message)) < 0 ||
        pg_hmac_final(hmac, digest, sizeof(digest)) < 0)
        elog(ERROR, "could not compute a signature: %s", pg_hmac_error(hmac));
    pg_hmac_free(hmac);

    hex_encode((const char *)digest, TOKEN_LENGTH / 2, signature.digits);
    return signature;
}

bool signatures_match(const Signature *a, const Signature *b)
{
    int difference = 0;

    for (int i = 0; i < TOKEN_LENGTH; i++)
        difference |= a->digits[i] ^ b->digits[i];
    return difference == 0;
}
