#include "postgres.h"

#include <event2/http.h>
#include <event2/keyvalq_struct.h>
#include <event2/util.h>
#include <netinet/in.h>
#include <unistd.h>

#include "bgworker/delivery/destination.h"
#include "bgworker/link.h"

static const char *parse_option(const struct evkeyval *option, Destination *destination)
{
    char *end;

    if (strcmp(option->key, "interface") == 0)
        return strlcpy(destination->interface, option->value, IF_NAMESIZE) < IF_NAMESIZE
                   ? NULL
                   : "The interface's name is too long.";
    if (strcmp(option->key, "ttl") != 0)
        return "The only options are ttl and interface.";
    destination->hops = (int)Min(strtoul(option->value, &end, 10), 256);
    return *end == '\0' && destination->hops >= 1 && destination->hops <= 255
               ? NULL
               : "The ttl must lie between 1 and 255.";
}

static const char *parse_options(const char *text, Destination *destination)
{
    struct evkeyvalq options;
    const char *problem = NULL;

    if (evhttp_parse_query_str(text, &options) != 0)
        return "Options are written NAME=VALUE, with & between them.";
    for (const struct evkeyval *option = options.tqh_first; option != NULL && problem == NULL;
         option = option->next.tqe_next)
        problem = parse_option(option, destination);
    evhttp_clear_headers(&options);
    return problem;
}

static const char *parse_uri(const struct evhttp_uri *uri, int64 channel, Destination *destination)
{
    const char *scheme = evhttp_uri_get_scheme(uri);
    const char *host = evhttp_uri_get_host(uri);
    int64 port = evhttp_uri_get_port(uri);
    int size = sizeof(destination->address);
    char host_and_port[DESTINATION_BYTES + 24];

    if (scheme == NULL || host == NULL ||
        (strcmp(scheme, "udp") != 0 && strcmp(scheme, "rtp") != 0))
        return "It must begin with udp:// or rtp://.";
    if (port < 1 || port + 2 * channel > PG_UINT16_MAX)
        return "It needs a port, and two more for each further channel, up to 65535.";

    snprintf(host_and_port, sizeof(host_and_port), "%s:%d", host, (int)(port + 2 * channel));
    if (evutil_parse_sockaddr_port(host_and_port, (struct sockaddr *)&destination->address, &size))
        return "The address must be a numeric IPv4 one, or an IPv6 one in brackets.";
    destination->address_size = size;
    destination->rtp = strcmp(scheme, "rtp") == 0;
    return evhttp_uri_get_query(uri) == NULL
               ? NULL
               : parse_options(evhttp_uri_get_query(uri), destination);
}

const char *destination_parse(const char *text, int64 channel, Destination *destination)
{
    struct evhttp_uri *uri = strlen(text) < DESTINATION_BYTES ? evhttp_uri_parse(text) : NULL;
    const char *problem;

    if (uri == NULL)
        return "It is not a short, well-formed address.";
    *destination = (Destination){0};
    problem = parse_uri(uri, channel, destination);
    evhttp_uri_free(uri);
    return problem;
}

static bool set_options(int fd, const Destination *destination)
{
    bool ipv6 = destination->address.ss_family == AF_INET6;
    int level = ipv6 ? IPPROTO_IPV6 : IPPROTO_IP;
    const int *hops = &destination->hops;

    if (destination->interface[0] != '\0' &&
        setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, destination->interface, IF_NAMESIZE) != 0)
        return false;
    return *hops == 0 ||
           (setsockopt(fd, level, ipv6 ? IPV6_MULTICAST_HOPS : IP_MULTICAST_TTL, hops,
                       sizeof(*hops)) == 0 &&
            setsockopt(fd, level, ipv6 ? IPV6_UNICAST_HOPS : IP_TTL, hops, sizeof(*hops)) == 0);
}

int destination_open_socket(const Destination *destination)
{
    int fd = socket(destination->address.ss_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

    if (fd < 0 || set_options(fd, destination))
        return fd;
    close(fd);
    return -1;
}
