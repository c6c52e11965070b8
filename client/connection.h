/* Connecting as psql does, running queries, and passing on what the server says. */
#ifndef REEL_CLIENT_CONNECTION_H
#define REEL_CLIENT_CONNECTION_H

#include "libpq-fe.h"

#include "client/command.h"

extern const Option connection_options[];

/* To a database that has pg_reel. It asks for a password if need be, and exits on a failure. */
PGconn *connection_open(void);

/* Another one like it, which may have failed. It never asks for a password. */
PGconn *connection_try(void);

/* Opens a lost connection again, and says whether that worked. */
bool connection_reset(PGconn *connection);

/* Tells why a connection failed or was lost, and exits. */
void connection_fail(const PGconn *connection) pg_attribute_noreturn();

/* From now on the server's notices name this file. NULL is none. */
void connection_is_about(PGconn *connection, const char *file);

/* A statement and its parameters, which are texts or NULL. */
typedef struct Query
{
    const char *sql;
    int count;
    const char *const *values;
} Query;

/* Valid until the end of the enclosing block. */
#define QUERY_VALUES(...) ((const char *[]){NULL, ##__VA_ARGS__})
#define QUERY(sql, ...)                                                                            \
    ((Query){sql, lengthof(QUERY_VALUES(__VA_ARGS__)) - 1, QUERY_VALUES(__VA_ARGS__) + 1})

PGresult *query_try(PGconn *connection, Query query);

/* These exit on an error. The last gives a copy of the first value, or NULL if there is none. */
PGresult *query_rows(PGconn *connection, Query query);
void query_do(PGconn *connection, Query query);
char *query_value(PGconn *connection, Query query);

bool result_is_good(const PGresult *result);

/* Whether it is an error with this SQLSTATE, or of this class. */
bool result_has_state(const PGresult *result, const char *state);

/* Gives the result back if it is good. Otherwise it tells of the error, and exits. */
PGresult *result_require(PGconn *connection, PGresult *result);

/* Tells of an error or a notice. It names the file, if there is one and the server has not. */
void result_tell(const PGresult *result, const char *file);

#endif
