/*
 * The least that a server can do for a crowd: once a second it writes the next second of one
 * stream, from one buffer, to each viewer. Benchmarks give its cost as a baseline.
 */
#include <arpa/inet.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#define MAX_VIEWERS 50000

typedef struct Viewer
{
    int socket; /* -1 once it has ended */
    size_t sent;
    size_t released;
} Viewer;

static Viewer viewers[MAX_VIEWERS];
static int viewer_count;

static int listen_on_loopback(int port)
{
    struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);

    if (listener < 0 || bind(listener, (struct sockaddr *)&address, sizeof address) != 0 ||
        listen(listener, MAX_VIEWERS) != 0)
        err(EXIT_FAILURE, "could not listen");
    return listener;
}

static void let_viewers_in(int listener, size_t size)
{
    int socket;

    while (viewer_count < MAX_VIEWERS &&
           (socket = accept4(listener, NULL, NULL, SOCK_NONBLOCK)) >= 0)
    {
        char head[64];
        int length =
            snprintf(head, sizeof head, "HTTP/1.1 200 OK\r\nContent-Length: %zu\r\n\r\n", size);

        (void)send(socket, head, length, MSG_NOSIGNAL);
        viewers[viewer_count++] = (Viewer){.socket = socket};
    }
}

static void serve(Viewer *viewer, const char *stream)
{
    ssize_t sent =
        send(viewer->socket, stream + viewer->sent, viewer->released - viewer->sent, MSG_NOSIGNAL);

    if (sent >= 0)
        viewer->sent += sent;
    else if (errno != EAGAIN)
    {
        close(viewer->socket);
        viewer->socket = -1;
    }
}

static const char *map_file(const char *path, size_t *size)
{
    int file = open(path, O_RDONLY);
    const char *bytes;

    if (file < 0)
        err(EXIT_FAILURE, "could not open %s", path);
    *size = lseek(file, 0, SEEK_END);
    bytes = mmap(NULL, *size, PROT_READ, MAP_PRIVATE | MAP_POPULATE, file, 0);
    if (bytes == MAP_FAILED)
        err(EXIT_FAILURE, "could not map %s", path);
    return bytes;
}

int main(int argc, char **argv)
{
    if (argc != 4)
        errx(EXIT_FAILURE, "usage: bare_loop port file bytes-a-second");

    size_t size;
    const char *stream = map_file(argv[2], &size);
    size_t step = strtoul(argv[3], NULL, 10);
    int listener = listen_on_loopback((int)strtol(argv[1], NULL, 10));
    struct timespec next;

    clock_gettime(CLOCK_MONOTONIC, &next);
    for (;; next.tv_sec++)
    {
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &next, NULL);
        let_viewers_in(listener, size);
        for (Viewer *viewer = viewers; viewer < viewers + viewer_count; viewer++)
        {
            viewer->released = MIN(viewer->released + step, size);
            if (viewer->socket >= 0)
                serve(viewer, stream);
        }
    }
}
