/* Serves the console's page at / and its files under /console/. sql/88_console.sql feeds it. */
#ifndef REEL_CONSOLE_H
#define REEL_CONSOLE_H

#include <event2/http.h>

/* False, with no reply made, if the path is not that of a file. */
bool console_serve(struct evhttp_request *request, const char *path);

#endif
