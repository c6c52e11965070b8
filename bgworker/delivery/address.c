#include "postgres.h"

#include "bgworker/delivery/address.h"

/* Far more than any id or round, and few enough that no arithmetic on them overflows. */
#define MOST_DIGITS 12

/* Each moves the cursor past what it takes, and leaves it alone if that is not there. */

static bool take_text(const char **cursor, const char *text)
{
    if (strncmp(*cursor, text, strlen(text)) != 0)
        return false;
    *cursor += strlen(text);
    return true;
}

/* A slash and a number, in its one spelling, so that caches hold each thing once. */
static bool take_number(const char **cursor, int64 *number)
{
    const char *digits = *cursor + 1;
    size_t count = **cursor == '/' ? strspn(digits, "0123456789") : 0;

    if (count == 0 || count > MOST_DIGITS || (count > 1 && digits[0] == '0'))
        return false;
    *number = strtoll(digits, NULL, 10);
    *cursor = digits + count;
    return true;
}

static bool take_token(const char **cursor, char *token)
{
    if (strspn(*cursor, "0123456789abcdef") != TOKEN_LENGTH)
        return false;
    strlcpy(token, *cursor, TOKEN_LENGTH + 1);
    *cursor += TOKEN_LENGTH;
    return true;
}

static bool take_signature(const char **cursor, Address *address)
{
    return take_number(cursor, &address->expires) && take_text(cursor, "/") &&
           take_token(cursor, address->signature.digits) &&
           (strncmp(*cursor, "/programs/", 10) == 0 || strncmp(*cursor, "/showings/", 10) == 0 ||
            strncmp(*cursor, "/channels/", 10) == 0);
}

static bool take_subject(const char **cursor, Address *address)
{
    if (take_text(cursor, "/signed") && !take_signature(cursor, address))
        return false;
    if (take_text(cursor, "/requests/"))
    {
        address->subject = ADDRESS_REQUEST;
        return take_token(cursor, address->token);
    }
    if (take_text(cursor, "/recordings/"))
    {
        address->subject = ADDRESS_RECORDING;
        return take_token(cursor, address->token) && strcmp(*cursor, ".ts") == 0;
    }
    if (take_text(cursor, "/showings"))
    {
        address->subject = ADDRESS_SHOWING;
        return take_number(cursor, &address->id) && take_number(cursor, &address->start_round);
    }
    if (take_text(cursor, "/channels"))
    {
        address->subject = ADDRESS_CHANNEL;
        return take_number(cursor, &address->id);
    }
    address->subject = ADDRESS_PROGRAM;
    if (!take_text(cursor, "/programs") || !take_number(cursor, &address->id))
        return false;
    (void)take_number(cursor, &address->channel);
    return true;
}

bool address_parse(const char *path, Address *address)
{
    *address = (Address){.channel = -1, .form = ADDRESS_STREAM};
    if (!take_subject(&path, address))
        return false;

    if (address->subject != ADDRESS_PROGRAM && take_number(&path, &address->segment))
        address->form = ADDRESS_SEGMENT;
    else if (strcmp(path, ".m3u8") == 0)
    {
        address->form = ADDRESS_PLAYLIST;
        return true;
    }
    return strcmp(path, ".ts") == 0;
}
