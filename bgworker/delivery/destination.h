/*
 * Where datagrams go, or where a recording takes them:
 *
 *     udp://ADDRESS:PORT[?ttl=HOPS&interface=NAME]      or rtp://...
 *
 * The address is numeric, since the streamer cannot wait for a name server. A program's channel c
 * goes to PORT + 2c, which leaves RTP's odd ports free.
 */
#ifndef REEL_DESTINATION_H
#define REEL_DESTINATION_H

#include <net/if.h>
#include <sys/socket.h>

typedef struct Destination
{
    bool rtp;
    struct sockaddr_storage address;
    socklen_t address_size;
    int hops;                    /* or zero for the system's default */
    char interface[IF_NAMESIZE]; /* or empty */
} Destination;

/* NULL, or a sentence that says what is wrong. */
const char *destination_parse(const char *text, int64 channel, Destination *destination);

/* A socket with its options, that never blocks; or -1 with errno set. */
int destination_open_socket(const Destination *destination);

#endif
