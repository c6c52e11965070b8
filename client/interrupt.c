#include "postgres_fe.h"

#include <signal.h>
#include <unistd.h>

#include "client/interrupt.h"
#include "client/status_line.h"

static PGcancel *volatile cancel;
static const char *volatile unfinished_file;

static void tidy_up(void)
{
    status_line_clear();
    if (unfinished_file != NULL)
        (void)unlink(unfinished_file);
}

/* The default action is back by now, so a second Ctrl-C ends a wait for a server that is gone. */
static void on_signal(int number)
{
    char problem[256];

    tidy_up();
    if (cancel != NULL)
        (void)PQcancel(cancel, problem, sizeof(problem));
    (void)raise(number);
}

void interrupt_set_up(void)
{
    static const int numbers[] = {SIGINT, SIGTERM, SIGHUP, SIGPIPE};
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_RESETHAND | SA_NODEFER};

    for (int i = 0; i < lengthof(numbers); i++)
    {
        struct sigaction before;

        /* nohup, and a shell that starts a background job, ask for theirs to be ignored. */
        if (sigaction(numbers[i], NULL, &before) == 0 &&
            (before.sa_handler != SIG_IGN || numbers[i] == SIGPIPE))
            (void)sigaction(numbers[i], &action, NULL);
    }
    (void)atexit(tidy_up);
}

void interrupt_cancels(PGconn *connection)
{
    PGcancel *before = cancel;

    cancel = PQgetCancel(connection);
    PQfreeCancel(before);
}

void interrupt_removes(const char *path)
{
    unfinished_file = path;
}
