/*
 * A crowd of HTTP viewers that judge MPEG-TS as a player would.
 *
 * A viewer starts to play one buffer's time after its first byte. From then on, each program
 * clock reference (PCR) must have arrived by the time that the playhead reaches it. If not, that
 * is a stall, and the viewer fills its buffer again.
 *
 * It shares no code with the server, so that the two cannot agree on a mistake.
 */
#include <arpa/inet.h>
#include <err.h>
#include <errno.h>
#include <getopt.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#define USAGE                                                                                      \
    "usage: viewers [-n viewers] [-t seconds] [-b seconds] [-e seconds] [-r] <addresses\n"         \
    "  -n  how many viewers share the addresses, in turn (one for each)\n"                         \
    "  -t  when to hang up on streams that are still running (60)\n"                               \
    "  -b  each viewer's buffer (0.5)\n"                                                           \
    "  -e  the media that each viewer must get (0)\n"                                              \
    "  -r  the server is a relay, whose streams begin at any byte and have no framing\n"           \
    "Addresses are one a line, on loopback. Prints JSON; exits with 1 if a viewer saw a fault."

#define EXIT_USAGE 2
#define MAX_VIEWERS 50000
#define MAX_SECONDS 3600
#define MAX_COMPLAINTS 10
#define LENGTH_HEADER "Content-Length:"

/* ISO/IEC 13818-1, 2.4.3. The PCR's 27 MHz extension is finer than anything judged here. */
#define PACKET_BYTES 188
#define SYNC_BYTE 0x47
#define NULL_PID 0x1fff
#define PCR_HZ 90000.0
#define PCR_MASK ((UINT64_C(1) << 33) - 1)

/* The standard allows 0.1 s between PCRs. A step of ten times that is a broken clock. */
#define MAX_PCR_STEP_S 1.0

#define COUNTER_SEEN 0x10

typedef struct Options
{
    int viewers;
    double limit_s;
    double buffer_s;
    double expected_s;
    bool relay;
} Options;

typedef struct Address
{
    struct sockaddr_storage socket;
    char *request;
} Address;

typedef struct Player
{
    int64_t bytes;
    double first_byte_at;
    double plays_from; /* when media time zero is played; each stall moves it */
    double media_s;    /* from the first PCR to the latest */
    bool has_clock;
    uint64_t pcr;
    int stalls;
    int continuity_errors;
    double worst_late_s; /* both against real time from the first byte */
    double most_ahead_s;
    size_t held; /* bytes of a packet that a read cut in two */
    uint8_t packet[PACKET_BYTES];
    uint8_t counters[NULL_PID];
} Player;

typedef enum Phase
{
    CONNECTING,
    STATUS_LINE,
    HEADERS,
    CHUNK_SIZE,
    CHUNK_DATA,
    CHUNK_END,
    COMPLETE,
    BROKEN
} Phase;

typedef struct Viewer
{
    const Address *address;
    int socket;
    Phase phase;
    bool chunked;
    size_t chunk_left; /* a body with a Content-Length is one chunk */
    size_t line_length;
    char line[128]; /* the start of a line; nothing that matters is longer */
    Player player;
} Viewer;

static Options options = {.limit_s = 60, .buffer_s = 0.5};

static double now_s(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

/* The player */

static void check_deadline(Player *player, double now)
{
    double late_s = now - player->first_byte_at - player->media_s;

    player->worst_late_s = MAX(player->worst_late_s, late_s);
    player->most_ahead_s = MAX(player->most_ahead_s, -late_s);
    if (now > player->plays_from + player->media_s)
    {
        player->stalls++;
        player->plays_from = now + options.buffer_s - player->media_s;
    }
}

static void follow_clock(Player *player, const uint8_t *field, bool discontinuity, double now)
{
    uint64_t pcr = (uint64_t)field[0] << 25 | (uint64_t)field[1] << 17 | (uint64_t)field[2] << 9 |
                   (uint64_t)field[3] << 1 | field[4] >> 7;
    double step_s = (double)((pcr - player->pcr) & PCR_MASK) / PCR_HZ;

    if (player->has_clock && !discontinuity)
    {
        if (step_s <= MAX_PCR_STEP_S)
            player->media_s += step_s;
        else
            player->continuity_errors++;
    }
    player->has_clock = true;
    player->pcr = pcr;
    check_deadline(player, now);
}

static void play_packet(Player *player, const uint8_t *packet, double now)
{
    int pid = (packet[1] & 0x1f) << 8 | packet[2];
    int counter = packet[3] & 0x0f;
    bool has_payload = packet[3] & 0x10;
    int flags = (packet[3] & 0x20) && packet[4] > 0 ? packet[5] : 0;
    bool discontinuity = flags & 0x80;

    if (packet[0] != SYNC_BYTE)
    {
        player->continuity_errors++;
        return;
    }
    if (pid == NULL_PID)
        return;

    if ((player->counters[pid] & COUNTER_SEEN) && !discontinuity &&
        counter != ((player->counters[pid] + has_payload) & 0x0f))
        player->continuity_errors++;
    player->counters[pid] = COUNTER_SEEN | counter;

    if (flags & 0x10)
        follow_clock(player, packet + 6, discontinuity, now);
}

static bool begins_packets(const uint8_t *data, size_t size)
{
    for (size_t at = 0; at < size; at += PACKET_BYTES)
        if (data[at] != SYNC_BYTE)
            return false;
    return true;
}

static void play(Player *player, const uint8_t *data, size_t size, double now)
{
    for (; options.relay && player->bytes == 0 && !begins_packets(data, size); size--)
        data++;
    if (player->bytes == 0)
    {
        player->first_byte_at = now;
        player->plays_from = now + options.buffer_s;
    }
    player->bytes += (int64_t)size;

    while (size > 0)
    {
        size_t taken = MIN(size, PACKET_BYTES - player->held);

        if (taken == PACKET_BYTES)
            play_packet(player, data, now);
        else
        {
            memcpy(player->packet + player->held, data, taken);
            player->held = (player->held + taken) % PACKET_BYTES;
            if (player->held == 0)
                play_packet(player, player->packet, now);
        }
        data += taken;
        size -= taken;
    }
}

/* HTTP */

static void give_up(Viewer *viewer, const char *what, const char *why)
{
    static int complaints;

    if (complaints++ < MAX_COMPLAINTS)
        warnx("%s: %s", what, why);
    viewer->phase = BROKEN;
}

static void take_line(Viewer *viewer, const char *line)
{
    char *end;

    switch (viewer->phase)
    {
        case STATUS_LINE:
            viewer->phase = HEADERS;
            viewer->chunk_left = options.relay ? SIZE_MAX : 0;
            if (strncmp(line, "HTTP/1.", strlen("HTTP/1.")) != 0 || strstr(line, " 200") == NULL)
                give_up(viewer, "refused", line);
            break;
        case HEADERS:
            if (strcasecmp(line, "Transfer-Encoding: chunked") == 0)
                viewer->chunked = true;
            else if (strncasecmp(line, LENGTH_HEADER, strlen(LENGTH_HEADER)) == 0)
                viewer->chunk_left = strtoul(line + strlen(LENGTH_HEADER), NULL, 10);
            else if (*line == '\0' && (viewer->chunked || viewer->chunk_left > 0))
                viewer->phase = viewer->chunked ? CHUNK_SIZE : CHUNK_DATA;
            else if (*line == '\0')
                give_up(viewer, "bad response", "it has neither chunks nor a length");
            break;
        case CHUNK_SIZE:
            viewer->chunk_left = strtoul(line, &end, 16);
            viewer->phase = viewer->chunk_left > 0 ? CHUNK_DATA : COMPLETE;
            if (end == line)
                give_up(viewer, "bad response", "a chunk has no size");
            break;
        default:
            viewer->phase = CHUNK_SIZE;
            if (*line != '\0')
                give_up(viewer, "bad response", "a chunk is longer than it says");
    }
}

static void take_line_byte(Viewer *viewer, char byte)
{
    if (byte == '\n')
    {
        viewer->line[viewer->line_length] = '\0';
        viewer->line_length = 0;
        take_line(viewer, viewer->line);
    }
    else if (byte != '\r' && viewer->line_length < sizeof viewer->line - 1)
        viewer->line[viewer->line_length++] = byte;
}

static void receive(Viewer *viewer)
{
    /* Small enough to be still in the cache when the packets are looked at. */
    static uint8_t data[256 * 1024];
    ssize_t size = read(viewer->socket, data, sizeof data);
    double now = now_s();

    if (size == 0 || (size < 0 && errno != EAGAIN))
        give_up(viewer, "cut off", size == 0 ? "the last chunk never came" : strerror(errno));

    for (ssize_t at = 0; at < size && viewer->phase < COMPLETE;)
    {
        if (viewer->phase == CHUNK_DATA)
        {
            size_t taken = MIN((size_t)(size - at), viewer->chunk_left);

            play(&viewer->player, data + at, taken, now);
            at += (ssize_t)taken;
            viewer->chunk_left -= taken;
            if (viewer->chunk_left == 0)
                viewer->phase = viewer->chunked ? CHUNK_END : COMPLETE;
        }
        else
            take_line_byte(viewer, (char)data[at++]);
    }
}

static void wait_for(int poller, int operation, Viewer *viewer, uint32_t events)
{
    struct epoll_event event = {.events = events, .data.ptr = viewer};

    if (epoll_ctl(poller, operation, viewer->socket, &event) < 0)
        err(EXIT_USAGE, "could not watch a socket");
}

static void start_connecting(int poller, Viewer *viewer)
{
    const struct sockaddr_storage *server = &viewer->address->socket;

    viewer->socket = socket(server->ss_family, SOCK_STREAM | SOCK_NONBLOCK, 0);
    if (viewer->socket < 0)
        err(EXIT_USAGE, "could not open a socket");
    if (connect(viewer->socket, (const struct sockaddr *)server, sizeof *server) < 0 &&
        errno != EINPROGRESS)
        err(EXIT_USAGE, "could not start to connect");
    wait_for(poller, EPOLL_CTL_ADD, viewer, EPOLLOUT);
}

static void send_request(int poller, Viewer *viewer)
{
    const char *request = viewer->address->request;
    size_t size = strlen(request);

    viewer->phase = STATUS_LINE;
    if (send(viewer->socket, request, size, MSG_NOSIGNAL) != (ssize_t)size)
        give_up(viewer, "could not ask", strerror(errno));
    wait_for(poller, EPOLL_CTL_MOD, viewer, EPOLLIN);
}

/* The crowd */

/* Icecast listens with a backlog of ten, and loses most of a crowd that comes all at once. */
#define RELAY_JOINS_A_SECOND 2000
#define RELAY_JOINS_AT_ONCE 4

static void watch(Viewer *viewers, double until)
{
    int poller = epoll_create1(0);
    int running = options.viewers, joined = 0;
    double began = now_s();
    struct epoll_event events[256];

    while (running > 0 && now_s() < until)
    {
        int most =
            options.relay ? MIN(joined + RELAY_JOINS_AT_ONCE, options.viewers) : options.viewers;
        int ready;

        while (joined < most &&
               (!options.relay || joined < (now_s() - began) * RELAY_JOINS_A_SECOND))
            start_connecting(poller, &viewers[joined++]);
        ready = epoll_wait(poller, events, sizeof events / sizeof *events,
                           joined < options.viewers ? 1 : 50);

        for (int i = 0; i < ready; i++)
        {
            Viewer *viewer = events[i].data.ptr;

            if (viewer->phase == CONNECTING)
                send_request(poller, viewer);
            else
                receive(viewer);
            if (viewer->phase >= COMPLETE)
            {
                close(viewer->socket);
                running--;
            }
        }
    }

    /* A stream that has fallen silent brings no PCR to be late. */
    for (int i = 0; i < options.viewers; i++)
        if (viewers[i].phase < COMPLETE && viewers[i].player.bytes > 0)
            check_deadline(&viewers[i].player, now_s());
}

static bool is_short(const Viewer *viewer)
{
    const Player *player = &viewer->player;

    return viewer->phase == BROKEN || !player->has_clock || player->media_s < options.expected_s ||
           (viewer->phase == COMPLETE && player->held > 0);
}

/* Prints the crowd's figures, and says whether every viewer was content. */
static bool report(const Viewer *viewers, double started_at)
{
    long long bytes = 0, stalls = 0, stalled = 0, continuity_errors = 0, short_streams = 0;
    long long unbroken = 0;
    double late_s = 0, ahead_s = 0, wait_s = 0, least_media_s = viewers[0].player.media_s;

    for (int i = 0; i < options.viewers; i++)
    {
        const Player *player = &viewers[i].player;

        bytes += player->bytes;
        stalls += player->stalls;
        stalled += player->stalls > 0;
        continuity_errors += player->continuity_errors;
        short_streams += is_short(&viewers[i]);
        unbroken += player->stalls + player->continuity_errors == 0 && !is_short(&viewers[i]);
        late_s = MAX(late_s, player->worst_late_s);
        ahead_s = MAX(ahead_s, player->most_ahead_s);
        wait_s = MAX(wait_s, player->first_byte_at - started_at);
        least_media_s = MIN(least_media_s, player->media_s);
    }
    printf("{\"viewers\": %d, \"bytes\": %lld, \"stalls\": %lld, \"stalled_viewers\": %lld, "
           "\"continuity_errors\": %lld, \"short_streams\": %lld, \"worst_late_s\": %.3f, "
           "\"most_ahead_s\": %.3f, \"longest_wait_s\": %.3f, \"least_media_s\": %.3f, "
           "\"unbroken_streams\": %lld, \"cpu_s\": %.3f}\n",
           options.viewers, bytes, stalls, stalled, continuity_errors, short_streams, late_s,
           ahead_s, wait_s, least_media_s, unbroken, (double)clock() / CLOCKS_PER_SEC);
    return stalls + continuity_errors + short_streams == 0;
}

/* The command line */

static double number_between(const char *text, double least, double most)
{
    char *end;
    double value = strtod(text, &end);

    if (end == text || *end != '\0' || !(value >= least && value <= most))
        errx(EXIT_USAGE, "\"%s\" is not a number from %g to %g", text, least, most);
    return value;
}

/* No name is ever looked up, so no load can leave this machine. */
static bool loopback_socket(const char *host, uint16_t port, struct sockaddr_storage *socket)
{
    struct sockaddr_in *v4 = (struct sockaddr_in *)socket;

    if (strcmp(host, "[::1]") == 0)
    {
        *(struct sockaddr_in6 *)socket = (struct sockaddr_in6){
            .sin6_family = AF_INET6, .sin6_port = htons(port), .sin6_addr = in6addr_loopback};
        return true;
    }
    *v4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(port)};
    return inet_pton(AF_INET, strcmp(host, "localhost") == 0 ? "127.0.0.1" : host, &v4->sin_addr) &&
           ntohl(v4->sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
}

static void parse_address(const char *url, Address *address)
{
    char host[64];
    char *port;
    int path_at = 0;

    if (sscanf(url, "http://%63[^/]%n", host, &path_at) != 1 || url[path_at] != '/' ||
        (port = strrchr(host, ':')) == NULL)
        errx(EXIT_USAGE, "\"%s\" is not of the form http://host:port/path", url);
    if (asprintf(&address->request, "GET %s HTTP/1.1\r\nHost: %s\r\n\r\n", url + path_at, host) < 0)
        errx(EXIT_USAGE, "out of memory");
    *port++ = '\0';
    if (!loopback_socket(host, (uint16_t)number_between(port, 1, UINT16_MAX), &address->socket))
        errx(EXIT_USAGE, "\"%s\" is not a loopback address", host);
}

static int read_addresses(Address *addresses)
{
    char url[2048];
    int count = 0;

    while (scanf("%2047s", url) == 1)
    {
        if (count == MAX_VIEWERS)
            errx(EXIT_USAGE, "more than %d addresses", MAX_VIEWERS);
        parse_address(url, &addresses[count++]);
    }
    if (count == 0)
        errx(EXIT_USAGE, "no addresses\n" USAGE);
    return count;
}

static void read_options(int argc, char **argv)
{
    for (int option; (option = getopt(argc, argv, "n:t:b:e:r")) != -1;)
    {
        if (option == 'n')
            options.viewers = (int)number_between(optarg, 1, MAX_VIEWERS);
        else if (option == 't')
            options.limit_s = number_between(optarg, 0, MAX_SECONDS);
        else if (option == 'b')
            options.buffer_s = number_between(optarg, 0, MAX_SECONDS);
        else if (option == 'e')
            options.expected_s = number_between(optarg, 0, MAX_SECONDS);
        else if (option == 'r')
            options.relay = true;
        else
            errx(EXIT_USAGE, "unknown option\n" USAGE);
    }
    if (optind < argc)
        errx(EXIT_USAGE, "addresses go on standard input\n" USAGE);
}

static void allow_many_sockets(void)
{
    struct rlimit limit;

    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
}

int main(int argc, char **argv)
{
    static Address addresses[MAX_VIEWERS];
    static Viewer viewers[MAX_VIEWERS];

    read_options(argc, argv);
    int address_count = read_addresses(addresses);

    if (options.viewers == 0)
        options.viewers = address_count;
    for (int i = 0; i < options.viewers; i++)
        viewers[i].address = &addresses[i % address_count];
    allow_many_sockets();

    double started_at = now_s();

    watch(viewers, started_at + options.limit_s);
    return report(viewers, started_at) ? EXIT_SUCCESS : EXIT_FAILURE;
}
