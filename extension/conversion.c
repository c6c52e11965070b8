/* reel.convert_file: runs the converter, and passes on what it has to say. */
#include "postgres.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

#include "catalog/pg_type.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "storage/ipc.h"
#include "storage/latch.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/wait_event.h"

#include "extension/results.h"
#include "extension/server.h"
#include "extension/source_file.h"
#include "extension/spool.h"
#include "storage/disk/model.h"
#include "storage/media/child.h"
#include "storage/media/converter.h"
#include "storage/media/index.h"

#define LARGEST_INDEX_BYTES (256 * 1024 * 1024)

PG_FUNCTION_INFO_V1(reel_convert_file);

typedef struct Conversion
{
    const char *path;
    pid_t child; /* zero once it has been waited for */
    int status;
    int pipe_fds[2];
    StringInfoData unread;
    ArrayBuildState *facts; /* each key, then its value */
    const char *error;
} Conversion;

/* Beside this library, wherever that was loaded from. */
static const char *converter_path(void)
{
    Dl_info library;
    char *folder;

    if (dladdr(pg_finfo_reel_convert_file(), &library) == 0)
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

static void add_fact_text(Conversion *conversion, const char *text)
{
    accumArrayResult(conversion->facts, CStringGetTextDatum(text), false, TEXTOID,
                     CurrentMemoryContext);
}

static void take_report(Conversion *conversion, const char *line)
{
    char *word = in_server_encoding(line);
    char *rest = split_word(word);

    if (strcmp(word, CONVERTER_REPORT_NOTICE) == 0)
        ereport(NOTICE, errmsg("%s", rest));
    else if (strcmp(word, CONVERTER_REPORT_WARNING) == 0)
        ereport(WARNING, errmsg("\"%s\": %s", conversion->path, rest));
    else if (strcmp(word, CONVERTER_REPORT_ERROR) == 0)
        conversion->error = pstrdup(rest);
    else if (strcmp(word, CONVERTER_REPORT_FACT) == 0)
    {
        const char *value = split_word(rest);

        add_fact_text(conversion, rest);
        add_fact_text(conversion, value);
    }
    pfree(word);
}

/* False at the end of the pipe. */
static bool read_reports(Conversion *conversion)
{
    StringInfo unread = &conversion->unread;
    char bytes[CONVERTER_REPORT_BYTES];
    ssize_t count = read(conversion->pipe_fds[0], bytes, sizeof(bytes));

    for (ssize_t i = 0; i < count; i++)
    {
        if (bytes[i] == '\n')
        {
            take_report(conversion, unread->data);
            resetStringInfo(unread);
        }
        else if (unread->len < CONVERTER_REPORT_BYTES)
            appendStringInfoChar(unread, bytes[i]);
    }
    return count > 0 || (count < 0 && errno == EINTR);
}

static void follow_child(Conversion *conversion)
{
    for (;;)
    {
        int events = WaitLatchOrSocket(
            MyLatch, WL_LATCH_SET | WL_SOCKET_READABLE | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
            conversion->pipe_fds[0], CONVERTER_SILENCE_SECONDS * 1000L, PG_WAIT_EXTENSION);

        ResetLatch(MyLatch);
        CHECK_FOR_INTERRUPTS();
        if (events & WL_TIMEOUT)
            ereport(ERROR, errcode(ERRCODE_EXTERNAL_ROUTINE_EXCEPTION),
                    errmsg("the converter made no progress on \"%s\" for %d seconds",
                           conversion->path, CONVERTER_SILENCE_SECONDS),
                    errhint("Check that the file plays elsewhere."));
        if ((events & WL_SOCKET_READABLE) && !read_reports(conversion))
            return;
    }
}

static void wait_for_child(Conversion *conversion)
{
    while (waitpid(conversion->child, &conversion->status, 0) < 0 && errno == EINTR)
        continue;
    conversion->child = 0;
}

static void end_child(int code, Datum argument)
{
    Conversion *conversion = (Conversion *)DatumGetPointer(argument);

    close(conversion->pipe_fds[0]);
    if (conversion->child <= 0)
        return;
    kill(conversion->child, SIGKILL);
    wait_for_child(conversion);
}

static void run_child(Conversion *conversion, ChildSetup setup)
{
    if (pipe2(conversion->pipe_fds, O_CLOEXEC) != 0)
        ereport(ERROR, errcode_for_file_access(), errmsg("could not create a pipe: %m"));
    setup.report_fd = conversion->pipe_fds[1];

    PG_ENSURE_ERROR_CLEANUP(end_child, PointerGetDatum(conversion));
    {
        conversion->child = child_start(&setup);
        close(setup.report_fd);
        if (conversion->child < 0)
            ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_RESOURCES),
                    errmsg("could not start the converter: %m"));
        follow_child(conversion);
        wait_for_child(conversion);
    }
    PG_END_ENSURE_ERROR_CLEANUP(end_child, PointerGetDatum(conversion));
    end_child(0, PointerGetDatum(conversion));
}

static void check_exit(const Conversion *conversion, const char *program)
{
    int code = WIFEXITED(conversion->status) ? WEXITSTATUS(conversion->status) : -1;
    const char *cause =
        conversion->error ? conversion->error : wait_result_to_str(conversion->status);

    if (code == CHILD_EXIT_NOT_STARTED)
        ereport(ERROR, errcode(ERRCODE_UNDEFINED_FILE), errmsg("could not run \"%s\"", program),
                errhint("Install pg_reel again, with FFmpeg's libraries."));
    if (code == CONVERTER_EXIT_BAD_FILE)
        ereport(ERROR, errcode(ERRCODE_DATA_EXCEPTION),
                errmsg("could not ingest \"%s\": %s", conversion->path, cause),
                errhint("Give a whole video or audio file that FFmpeg can read."));
    if (code != CONVERTER_EXIT_DONE)
        ereport(ERROR, errcode(ERRCODE_EXTERNAL_ROUTINE_EXCEPTION),
                errmsg("the converter failed on \"%s\": %s", conversion->path, cause),
                errhint("Check that the file plays elsewhere, and that there is room for "
                        "temporary files."));
}

static bytea *read_index(File file, MediaIndex *index)
{
    int size = (int)Min(FileSize(file), LARGEST_INDEX_BYTES);
    bytea *bytes = palloc(VARHDRSZ + size);

    SET_VARSIZE(bytes, VARHDRSZ + size);
    if (FileRead(file, VARDATA(bytes), size, 0, PG_WAIT_EXTENSION) != size ||
        !media_index_open(index, VARDATA(bytes), size))
        ereport(ERROR, errcode(ERRCODE_EXTERNAL_ROUTINE_EXCEPTION),
                errmsg("the converter wrote an index that is not valid"));
    return bytes;
}

static int64 peak_rate(const MediaIndex *index)
{
    int64 most_bytes = 0;

    for (int64 us = 0; us < index->length_us; us += ROUND_US)
        most_bytes = Max(most_bytes, media_index_offset_at(index, us + ROUND_US) -
                                         media_index_offset_at(index, us));
    return (most_bytes * 8 * USECS_PER_SEC + ROUND_US - 1) / ROUND_US;
}

/* False if the rendition would be larger than the room for it. */
static bool convert(Conversion *conversion, int64 room, File index_file)
{
    int64 temp_limit = temp_file_limit < 0 ? PG_INT64_MAX : temp_file_limit * INT64_C(1024);
    ChildSetup setup = {.program = converter_path(),
                        .source_name = conversion->path,
                        .source_fd = source_file_open(conversion->path),
                        .most_file_bytes = Min(room, temp_limit)};

    /* The index file was opened just before, so it is not the one closed to make room. */
    setup.stream_fd = FileGetRawDesc(spool_create());
    setup.index_fd = FileGetRawDesc(index_file);
    run_child(conversion, setup);
    CloseTransientFile(setup.source_fd);

    if (!WIFSIGNALED(conversion->status) || WTERMSIG(conversion->status) != SIGXFSZ)
    {
        check_exit(conversion, setup.program);
        return true;
    }
    if (temp_limit < room)
        ereport(ERROR, errcode(ERRCODE_CONFIGURATION_LIMIT_EXCEEDED),
                errmsg("converting \"%s\" exceeds temp_file_limit (%dkB)", conversion->path,
                       temp_file_limit),
                errhint("Raise it to the size of the clip."));
    return false;
}

Datum reel_convert_file(PG_FUNCTION_ARGS)
{
    Conversion conversion = {.path = text_to_cstring(PG_GETARG_TEXT_PP(0)),
                             .facts = initArrayResult(TEXTOID, CurrentMemoryContext, false)};
    Datum values[5] = {0};
    bool nulls[lengthof(values)];
    File index_file;
    bool fits;

    require_streamer();
    initStringInfo(&conversion.unread);
    index_file = OpenTemporaryFile(false);
    fits = convert(&conversion, Max(PG_GETARG_INT64(1), 0), index_file);
    memset(nulls, !fits, sizeof(nulls));
    if (fits)
    {
        MediaIndex index;

        values[4] = PointerGetDatum(read_index(index_file, &index));
        values[0] = interval_datum(index.length_us);
        values[1] = Int64GetDatum(index.size);
        values[2] = Int64GetDatum(peak_rate(&index));
        values[3] = makeArrayResult(conversion.facts, CurrentMemoryContext);
    }
    FileClose(index_file);
    return result_row(fcinfo, values, nulls);
}
