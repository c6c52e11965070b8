#define _GNU_SOURCE 1

#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include "storage/media/child.h"
#include "storage/media/converter.h"

#define FD_COUNT (CONVERTER_SECOND_FD + 1)
#define NICENESS 10

static bool arrange_descriptors(const ChildSetup *setup)
{
    int nothing = open("/dev/null", O_RDWR);
    int fds[FD_COUNT] = {
        [CONVERTER_SOURCE_FD] = setup->files.source_fd,
        [CONVERTER_STREAM_FD] = setup->files.stream_fd,
        [STDERR_FILENO] = nothing,
        [CONVERTER_INDEX_FD] = setup->files.index_fd,
        [CONVERTER_REPORT_FD] = setup->report_fd,
        [CONVERTER_SECOND_FD] = setup->files.second_fd,
    };

    /* First out of the way, since any of them may be sitting in another's place. */
    for (int i = 0; i < FD_COUNT; i++)
        fds[i] = fcntl(fds[i] == CHILD_NO_FILE ? nothing : fds[i], F_DUPFD, FD_COUNT);
    for (int i = 0; i < FD_COUNT; i++)
        if (dup2(fds[i], i) < 0)
            return false;
    closefrom(FD_COUNT);
    return true;
}

static bool limit(int resource, rlim_t most)
{
    struct rlimit bounds;

    if (getrlimit(resource, &bounds) != 0)
        return false;
    bounds.rlim_cur = bounds.rlim_max = most < bounds.rlim_max ? most : bounds.rlim_max;
    return setrlimit(resource, &bounds) == 0;
}

static void become_converter(const ChildSetup *setup, pid_t parent)
{
    char *const environment[] = {NULL};
    sigset_t none;

    if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent)
        return;

    /* PostgreSQL signals a backend's whole process group, also for a cancel that is ignored. */
    (void)setpgid(0, 0);
    (void)setpriority(PRIO_PROCESS, 0, NICENESS);
    for (int number = 1; number < NSIG; number++)
        (void)signal(number, SIG_DFL);
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, NULL);

    if (arrange_descriptors(setup) && limit(RLIMIT_CORE, 0) &&
        limit(RLIMIT_FSIZE, setup->most_file_bytes) && limit(RLIMIT_AS, CONVERTER_MEMORY_BYTES))
        execve(setup->arguments[0], setup->arguments, environment);
}

pid_t child_start(const ChildSetup *setup)
{
    pid_t parent = getpid();
    sigset_t all, before;
    pid_t child;

    /* The child must not run one of the caller's signal handlers. */
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, &before);
    child = fork();
    if (child == 0)
    {
        become_converter(setup, parent);
        _exit(CHILD_EXIT_NOT_STARTED);
    }
    sigprocmask(SIG_SETMASK, &before, NULL);
    return child;
}
