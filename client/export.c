/* reel export: a clip as a file on this machine. */
#include "postgres_fe.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "client/connection.h"
#include "client/interrupt.h"
#include "client/output.h"
#include "client/progress.h"

#define BINARY_RESULT 1
#define NEW_FILE_MODE 0666

/*
 * The file gets its name only once it is whole. Until then it has none, so that even a kill leaves
 * nothing; or, where the file system cannot do that, a hidden one.
 */
typedef struct Target
{
    const char *path; /* NULL for standard output */
    char *hidden_path;
    bool is_nameless;
    FILE *stream;
} Target;

static const char *format;
static bool overwrites;

static void check_may_create(const char *path)
{
    struct stat status;

    if (lstat(path, &status) != 0)
    {
        if (errno != ENOENT)
            fail("could not create \"%s\": %m", path);
    }
    else if (!S_ISREG(status.st_mode))
        fail("\"%s\" exists, and is not a regular file", path);
    else if (!overwrites)
        fail("\"%s\" exists; --force replaces it", path);
}

static Target create_target(const char *path)
{
    const char *slash = strrchr(path, '/');
    char *folder = slash != NULL ? pnstrdup(path, slash + 1 - path) : "./";
    Target target = {.path = path, .hidden_path = psprintf("%s.reel-%d.part", folder, getpid())};
    int fd;

    check_may_create(path);
    fd = open(folder, O_WRONLY | O_TMPFILE, NEW_FILE_MODE);
    target.is_nameless = fd >= 0;
    if (!target.is_nameless)
        fd = open(target.hidden_path, O_WRONLY | O_CREAT | O_EXCL, NEW_FILE_MODE);
    if (fd < 0 || (target.stream = fdopen(fd, "w")) == NULL)
        fail("could not create \"%s\": %m", path);
    interrupt_removes(target.hidden_path);
    return target;
}

static void finish_target(const Target *target)
{
    int fd = fileno(target->stream);

    if (fflush(target->stream) != 0 || fsync(fd) != 0)
        fail("could not write \"%s\": %m", target->path);

    /* Again, since an export can take long. */
    check_may_create(target->path);
    if ((target->is_nameless && linkat(AT_FDCWD, psprintf("/proc/self/fd/%d", fd), AT_FDCWD,
                                       target->hidden_path, AT_SYMLINK_FOLLOW) != 0) ||
        fclose(target->stream) != 0 || rename(target->hidden_path, target->path) != 0)
        fail("could not create \"%s\": %m", target->path);
    interrupt_removes(NULL);
}

/* Gives the size. */
static int64 download(PGconn *connection, const char *clip, const Target *target)
{
    PGresult *begun;
    int64 size;

    query_do(connection, QUERY("BEGIN"));
    begun = progress_follow(connection, clip,
                            QUERY("SELECT reel.begin_download($1, $2)", clip, as_utf8(format)));
    size = strtoi64(PQgetvalue(result_require(connection, begun), 0, 0), NULL, 10);

    for (int64 done = 0; done < size;)
    {
        PGresult *piece;
        size_t length;

        progress_show(clip, "downloading", done, size);
        piece = result_require(connection, PQexecParams(connection, "SELECT reel.download()", 0,
                                                        NULL, NULL, NULL, NULL, BINARY_RESULT));
        length = PQgetlength(piece, 0, 0);
        if (length == 0)
            fail("the server ended the download of \"%s\" early", clip);
        if (fwrite(PQgetvalue(piece, 0, 0), 1, length, target->stream) != length)
            fail("could not write \"%s\": %m", target->path ? target->path : "standard output");
        done += length;
        PQclear(piece);
    }
    query_do(connection, QUERY("COMMIT"));
    return size;
}

static const char *format_of(const char *path)
{
    const char *dot = strrchr(path, '.');

    if (dot == NULL || strchr(dot, '/') != NULL)
        fail_on_usage("cannot tell the format of \"%s\"; end its name with .mp4, .mkv or .ts, "
                      "or give --format",
                      path);
    return dot + 1;
}

static Status export_to_output(const char *clip)
{
    if (output_is_json)
        fail_on_usage("--json and the clip cannot both go to standard output");
    if (isatty(STDOUT_FILENO))
        fail_on_usage("standard output is a terminal; redirect it, or name a file");
    if (format == NULL)
        format = "ts";
    (void)download(connection_open(), clip, &(Target){.stream = stdout});
    return STATUS_DONE;
}

static Status run_export(char **operands)
{
    const char *clip = as_utf8(operands[0]);
    const char *path = operands[1];
    Target target;
    int64 size;

    if (strcmp(path, "-") == 0)
        return export_to_output(clip);
    if (format == NULL)
        format = format_of(path);
    target = create_target(path);
    size = download(connection_open(), clip, &target);
    finish_target(&target);

    if (output_is_json)
        print_line("{\"clip\": %s, \"file\": %s, \"size\": " INT64_FORMAT "}", as_json_string(clip),
                   as_json_string(path), size);
    else
        print_line("exported \"%s\" to \"%s\"", clip, path);
    return STATUS_DONE;
}

const Command export_command = {
    .name = "export",
    .summary = "copy a clip to a file on this machine",
    .operands = "CLIP FILE",
    .least_operands = 2,
    .most_operands = 2,
    .options =
        (const Option[]){
            {"format", "FORMAT", "mp4, mkv or ts; by default, as FILE ends", .value = &format},
            {"force", NULL, "replace FILE if it exists", .flag = &overwrites, .letter = 'f'},
            {0},
        },
    .notes = "A FILE of - is standard output, by default in ts.\n",
    .role = "reel_scheduler",
    .run = run_export,
};
