/* The paths of HTTP requests, and the addresses of datagrams. */
#include "postgres.h"

#include "bgworker/delivery/address.h"
#include "bgworker/delivery/destination.h"
#include "tests/fuzz/fuzz.h"

#define TOKEN "0123456789abcdef0123456789abcdef"

/* The one path that an address has. */
static void spell(const Address *address, char *path, size_t size)
{
    char number[24] = "";
    const char *ending = address->form == ADDRESS_PLAYLIST ? ".m3u8" : ".ts";

    if (address->signature.digits[0] != '\0')
    {
        int length = snprintf(path, size, "/signed/" INT64_FORMAT "/%s", address->expires,
                              address->signature.digits);

        path += length;
        size -= length;
    }
    if (address->form == ADDRESS_SEGMENT || address->channel >= 0)
        snprintf(number, sizeof(number), "/" INT64_FORMAT,
                 address->channel >= 0 ? address->channel : address->segment);

    if (address->subject == ADDRESS_REQUEST)
        snprintf(path, size, "/requests/%s%s%s", address->token, number, ending);
    else if (address->subject == ADDRESS_RECORDING)
        snprintf(path, size, "/recordings/%s.ts", address->token);
    else if (address->subject == ADDRESS_SHOWING)
        snprintf(path, size, "/showings/" INT64_FORMAT "/" INT64_FORMAT "%s%s", address->id,
                 address->start_round, number, ending);
    else
        snprintf(path, size, "/%s/" INT64_FORMAT "%s%s",
                 address->subject == ADDRESS_CHANNEL ? "channels" : "programs", address->id, number,
                 ending);
}

static bool try_path(const char *text)
{
    Address address;
    char path[256];

    if (!address_parse(text, &address))
        return false;
    spell(&address, path, sizeof(path));
    ensure(strcmp(path, text) == 0);
    return true;
}

static bool try_destination(const char *text)
{
    Destination destination;

    if (destination_parse(text, 1, &destination) != NULL)
        return false;
    ensure(destination.address.ss_family == AF_INET || destination.address.ss_family == AF_INET6);
    ensure(destination.hops >= 0 && destination.hops <= UINT8_MAX);
    ensure(strnlen(destination.interface, IF_NAMESIZE) < IF_NAMESIZE);
    return true;
}

bool try_input(Input input)
{
    char *text = exact_copy(input, input.size + 1);
    bool is_accepted = try_path(text) || try_destination(text);

    free(text);
    return is_accepted;
}

void make_seeds(void)
{
    static const char *const seeds[] = {("/requests/" TOKEN "/7.ts"),
                                        ("/recordings/" TOKEN ".ts"),
                                        "/showings/1/1800000000.m3u8",
                                        ("/signed/1800000000/" TOKEN "/showings/1/2/3.ts"),
                                        "/channels/2/30.ts",
                                        ("/signed/1800000000/" TOKEN "/channels/2.m3u8"),
                                        "/programs/3/0.m3u8",
                                        "udp://127.0.0.1:5000?ttl=4&interface=lo",
                                        "rtp://[::1]:5004"};

    for (size_t i = 0; i < lengthof(seeds); i++)
        add_seed(seeds[i], strlen(seeds[i]));
}
