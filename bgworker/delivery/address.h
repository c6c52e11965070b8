/*
 * The paths of streams:
 *
 *     /requests/TOKEN.ts           .m3u8     /requests/TOKEN/SEGMENT.ts
 *     /showings/PROGRAM/ROUND.ts   .m3u8     /showings/PROGRAM/ROUND/SEGMENT.ts
 *     /channels/CHANNEL.ts         .m3u8     /channels/CHANNEL/SEGMENT.ts
 *     /programs/PROGRAM.ts         .m3u8
 *     /programs/PROGRAM/CHANNEL.ts .m3u8
 *     /recordings/TOKEN.ts
 *
 * Those of a program, a showing or a channel may follow /signed/EXPIRES/SIGNATURE. Playlists and
 * redirections are relative, so they keep that.
 */
#ifndef REEL_ADDRESS_H
#define REEL_ADDRESS_H

#include "bgworker/delivery/signature.h"

typedef struct Address
{
    enum
    {
        ADDRESS_REQUEST,
        ADDRESS_SHOWING,
        ADDRESS_CHANNEL,
        ADDRESS_PROGRAM,
        ADDRESS_RECORDING,
    } subject;
    enum
    {
        ADDRESS_STREAM,
        ADDRESS_PLAYLIST,
        ADDRESS_SEGMENT,
    } form;
    char token[TOKEN_LENGTH + 1];
    int64 id; /* of the program or channel */
    int64 start_round;
    int64 channel; /* of a program, or -1 */
    int64 segment;
    int64 expires;       /* in seconds since the Unix epoch */
    Signature signature; /* empty if there is none */
} Address;

bool address_parse(const char *path, Address *address);

#endif
