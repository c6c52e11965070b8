/*
 * What a jukebox has been asked for. Requests claim *pieces*, the transfers that are dispatched.
 * No two reads of a file overlap, so requests for the same bytes claim the same piece.
 */
#ifndef REEL_JUKEBOX_BACKLOG_H
#define REEL_JUKEBOX_BACKLOG_H

#include "storage/jukebox/scheduler.h"

typedef enum PieceState
{
    PIECE_WAITING,
    PIECE_RUNNING,
    PIECE_DONE
} PieceState;

typedef struct Piece
{
    TaskKind kind;
    PieceState state;
    int64_t medium;
    int32_t shelf;
    int32_t claim_count;
    Transfer transfer;

    /* Set by backlog_set_deadlines. A piece that only chores want has no deadline. */
    bool is_wanted;
    int64_t deadline_us;

    int64_t end_us; /* when it was done, or will be by the timetable last stamped; else NEVER */

    /* For whoever is planning: when it must end, and when the first piece of its file must. */
    int64_t limit_us;
    int64_t file_limit_us;
} Piece;

typedef struct Claim
{
    Piece *piece;
    int64_t due_us; /* after the request's start */
} Claim;

typedef enum RequestState
{
    REQUEST_UNSCHEDULED,
    REQUEST_CONFIRMED,
    REQUEST_DISPLACED, /* confirmed, but a fault has taken its place in the timetable */
    REQUEST_FAILED,
    REQUEST_CHORE
} RequestState;

typedef struct Request
{
    int64_t id;
    RequestState state;
    int64_t earliest_us;
    int64_t latest_us;
    int64_t confirm_by_us;
    int64_t start_us;
    bool has_been_tried; /* since the jukebox last changed */
    Claim *claims;
    int32_t claim_count;
    int32_t claim_room;
    int32_t claims_done; /* at least this many, from the first on */
} Request;

/* It is empty when zeroed, but for its workspace. */
typedef struct Backlog
{
    const Workspace *workspace;
    Request **requests; /* in order of arrival */
    int32_t request_count;
    int32_t request_room;
    Piece **pieces; /* by medium, file and offset */
    int32_t piece_count;
    int32_t piece_room;
} Backlog;

void backlog_add(Backlog *backlog, const StagingRequest *asked);

/* Or NULL. */
Request *backlog_find(const Backlog *backlog, int64_t id);

/* Frees a request. Its pieces stay until the next sweep, since a timetable may point to them. */
void backlog_remove(Backlog *backlog, Request *request);

/* Frees the pieces that are neither claimed nor running. */
void backlog_sweep(Backlog *backlog);

void backlog_clear(Backlog *backlog);

/* Works out what confirmed requests and chores ask of each piece. */
void backlog_set_deadlines(Backlog *backlog);

/* The first of a request's pieces that is not done, or NULL. */
Piece *request_next_piece(Request *request);

#endif
