#include "postgres.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "catalog/pg_type.h"
#include "lib/stringinfo.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "storage/ipc.h"
#include "storage/latch.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/timestamp.h"
#include "utils/wait_event.h"

#include "bgworker/progress.h"
#include "extension/clips/conversion.h"
#include "extension/clips/spool.h"
#include "storage/clock.h"
#include "storage/media/converter.h"

typedef struct Run
{
    Conversion *conversion;
    pid_t child; /* zero once it has been waited for */
    int status;
    int pipe_fds[2];
    StringInfoData unread;
    int64 read_bytes;
    const char *error;
} Run;

int converter_timeout_seconds = CONVERTER_SILENCE_SECONDS;

/* Beside this library, wherever that was loaded from. */
static const char *converter_path(void)
{
    Dl_info library;
    char *folder;

    if (dladdr(&converter_timeout_seconds, &library) == 0)
        return psprintf("%s/" CONVERTER_PROGRAM, pkglib_path);
    folder = pstrdup(library.dli_fname);
    get_parent_directory(folder);
    return psprintf("%s/" CONVERTER_PROGRAM, folder);
}

/* A title that the database's encoding cannot hold is no reason to refuse a film. */
static char *in_server_encoding(const char *utf8)
{
    int encoding = GetDatabaseEncoding();
    char *text = pstrdup(utf8);

    if ((encoding == PG_UTF8 || encoding == PG_SQL_ASCII) &&
        pg_verify_mbstr(PG_UTF8, text, (int)strlen(text), true))
        return text;
    for (char *c = text; *c != '\0'; c++)
        if (IS_HIGHBIT_SET(*c))
            *c = '?';
    return text;
}

/* Ends the first word of a text, and gives the rest. */
static char *split_word(char *text)
{
    char *space = strchr(text, ' ');

    if (space == NULL)
        return text + strlen(text);
    *space = '\0';
    return space + 1;
}

static void collect(ArrayBuildState *texts, const char *text)
{
    accumArrayResult(texts, CStringGetTextDatum(text), false, TEXTOID, CurrentMemoryContext);
}

void conversion_remark(Conversion *conversion, bool is_warning, const char *remark)
{
    if (!conversion->of_users_file)
        return;
    collect(conversion->remarks, remark);
    if (is_warning)
        ereport(WARNING, errmsg("\"%s\": %s", conversion->subject, remark));
    else
        ereport(NOTICE, errmsg("%s", remark));
}

static void take_report(Run *run, const char *line)
{
    char *word = in_server_encoding(line);
    char *rest = split_word(word);
    bool is_warning = strcmp(word, CONVERTER_REPORT_WARNING) == 0;

    if (is_warning || strcmp(word, CONVERTER_REPORT_NOTICE) == 0)
        conversion_remark(run->conversion, is_warning, rest);
    else if (strcmp(word, CONVERTER_REPORT_ERROR) == 0)
        run->error = pstrdup(rest);
    else if (strcmp(word, CONVERTER_REPORT_PROGRESS) == 0)
        run->read_bytes = strtoi64(rest, NULL, 10);
    else if (strcmp(word, CONVERTER_REPORT_FACT) == 0)
    {
        const char *value = split_word(rest);

        collect(run->conversion->facts, rest);
        collect(run->conversion->facts, value);
    }
    pfree(word);
}

/* False at the end of the pipe. */
static bool read_reports(Run *run)
{
    StringInfo unread = &run->unread;
    char bytes[CONVERTER_REPORT_BYTES];
    ssize_t count = read(run->pipe_fds[0], bytes, sizeof(bytes));

    for (ssize_t i = 0; i < count; i++)
    {
        if (bytes[i] == '\n')
        {
            take_report(run, unread->data);
            resetStringInfo(unread);
        }
        else if (unread->len < CONVERTER_REPORT_BYTES)
            appendStringInfoChar(unread, bytes[i]);
    }
    return count > 0 || (count < 0 && errno == EINTR);
}

static void follow_child(Run *run)
{
    int64 heard_us = wall_clock_us();

    while (wall_clock_us() - heard_us < converter_timeout_seconds * USECS_PER_SEC)
    {
        int64 read_before = run->read_bytes;
        int events = WaitLatchOrSocket(
            MyLatch, WL_LATCH_SET | WL_SOCKET_READABLE | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
            run->pipe_fds[0], 1000, PG_WAIT_EXTENSION);

        ResetLatch(MyLatch);
        CHECK_FOR_INTERRUPTS();
        if ((events & WL_SOCKET_READABLE) && !read_reports(run))
            return;
        if (events & WL_SOCKET_READABLE)
            heard_us = wall_clock_us();
        progress_advance(run->read_bytes - read_before);
    }
    ereport(ERROR, errcode(ERRCODE_EXTERNAL_ROUTINE_EXCEPTION),
            errmsg("the converter made no progress on \"%s\" for %d seconds",
                   run->conversion->subject, converter_timeout_seconds),
            errhint("Check that the file plays elsewhere, or raise reel.converter_timeout."));
}

static void wait_for_child(Run *run)
{
    while (waitpid(run->child, &run->status, 0) < 0 && errno == EINTR)
        continue;
    run->child = 0;
}

static void end_child(int code, Datum argument)
{
    Run *run = (Run *)DatumGetPointer(argument);

    close(run->pipe_fds[0]);
    if (run->child <= 0)
        return;
    kill(run->child, SIGKILL);
    wait_for_child(run);
}

static void run_child(Run *run, ChildSetup setup)
{
    if (pipe2(run->pipe_fds, O_CLOEXEC) != 0)
        ereport(ERROR, errcode_for_file_access(), errmsg("could not create a pipe: %m"));
    setup.report_fd = run->pipe_fds[1];

    PG_ENSURE_ERROR_CLEANUP(end_child, PointerGetDatum(run));
    {
        run->child = child_start(&setup);
        close(setup.report_fd);
        if (run->child < 0)
            ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_RESOURCES),
                    errmsg("could not start the converter: %m"));
        follow_child(run);
        wait_for_child(run);
    }
    PG_END_ENSURE_ERROR_CLEANUP(end_child, PointerGetDatum(run));
    end_child(0, PointerGetDatum(run));
}

/* Its own faults and limits raise other signals, so these say nothing against its input. */
static bool was_ended_from_outside(const Run *run)
{
    return wait_result_is_signal(run->status, SIGKILL) ||
           wait_result_is_signal(run->status, SIGTERM);
}

static void check_exit(const Run *run, const char *program)
{
    int code = WIFEXITED(run->status) ? WEXITSTATUS(run->status) : -1;
    const char *cause = run->error ? run->error : wait_result_to_str(run->status);

    if (code == CHILD_EXIT_NOT_STARTED)
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_FILE), errmsg("could not run \"%s\"", program),
                errhint("Install pg_reel again, with FFmpeg's libraries."));
    if (code == CONVERTER_EXIT_BAD_FILE)
        ereport(ERROR, errcode(ERRCODE_DATA_EXCEPTION),
                errmsg("could not %s \"%s\": %s",
                       run->conversion->of_users_file ? "ingest" : "convert",
                       run->conversion->subject, cause),
                run->conversion->of_users_file
                    ? errhint("Give a whole video or audio file that FFmpeg can read.")
                    : errhint("Choose a profile or a container that suits the clip."));
    if (was_ended_from_outside(run))
        ereport(ERROR, errcode(ERRCODE_OPERATOR_INTERVENTION),
                errmsg("the converter was interrupted on \"%s\": %s", run->conversion->subject,
                       wait_result_to_str(run->status)),
                errhint("Try again. If nobody sent that signal, the host may be short of memory."));
    if (code != CONVERTER_EXIT_DONE)
        ereport(ERROR, errcode(ERRCODE_EXTERNAL_ROUTINE_EXCEPTION),
                errmsg("the converter failed on \"%s\": %s", run->conversion->subject, cause),
                errhint("Check that the file plays elsewhere, and that there is room for "
                        "temporary files."));
}

static char **argument_vector(const Conversion *conversion)
{
    Datum *settings;
    int count;
    char **arguments;

    deconstruct_array(conversion->settings, TEXTOID, -1, false, TYPALIGN_INT, &settings, NULL,
                      &count);
    arguments = palloc0((count + 3) * sizeof(char *));
    arguments[0] = pstrdup(converter_path());

    /* A clip's name says nothing of its format, even if it ends like a file's. */
    arguments[1] = pstrdup(conversion->of_users_file ? conversion->subject : "rendition.ts");
    for (int i = 0; i < count; i++)
        arguments[2 + i] = TextDatumGetCString(settings[i]);
    return arguments;
}

Conversion conversion_of(const char *subject, ArrayType *settings)
{
    return (Conversion){
        .subject = subject,
        .settings = settings,
        .files = {CHILD_NO_FILE, CHILD_NO_FILE, CHILD_NO_FILE, CHILD_NO_FILE},
        .facts = initArrayResult(TEXTOID, CurrentMemoryContext, false),
        .remarks = initArrayResult(TEXTOID, CurrentMemoryContext, false),
    };
}

bool conversion_run(Conversion *conversion, int64 most_bytes)
{
    Run run = {.conversion = conversion};
    ChildSetup setup = {.arguments = argument_vector(conversion),
                        .files = conversion->files,
                        .most_file_bytes = most_bytes};
    struct stat source;

    progress_enter_stage("converting",
                         fstat(setup.files.source_fd, &source) == 0 ? source.st_size : 0);
    initStringInfo(&run.unread);
    run_child(&run, setup);
    if (WIFSIGNALED(run.status) && WTERMSIG(run.status) == SIGXFSZ)
        return false;
    check_exit(&run, setup.arguments[0]);
    return true;
}

bool conversion_run_into(Conversion *conversion, File stream, int64 room)
{
    int64 temp_limit = temp_file_limit < 0 ? PG_INT64_MAX : temp_file_limit * INT64_C(1024);

    conversion->files.stream_fd = temporary_descriptor(stream);
    if (conversion_run(conversion, Min(Max(room, 0), temp_limit)))
        return true;
    if (temp_limit < room)
        ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
                errmsg("converting \"%s\" exceeds temp_file_limit (%dkB)", conversion->subject,
                       temp_file_limit),
                errhint("Raise it to the size of the clip."));
    return false;
}
