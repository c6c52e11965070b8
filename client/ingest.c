/*
 * reel ingest: files and folders of this machine as clips.
 *
 * Each file has a transaction of its own. Its clip notes the file's name, size and checksum in
 * metadata -> 'source', by which a later run knows it, wherever the file has moved.
 */
#include "postgres_fe.h"

#include <fnmatch.h>
#include <fts.h>

#include "client/connection.h"
#include "client/output.h"
#include "client/progress.h"
#include "client/source.h"

#define SOURCE_JSON "jsonb_build_object('file', $1::text, 'size', $2::bigint, 'xxh3', $3::text)"

/* Without a checksum, it finds a clip that may be of the file. With a name, only that clip. */
#define KNOWN_CLIP_SQL                                                                             \
    "SELECT name FROM reel.clips WHERE name = coalesce($4, name)"                                  \
    "   AND metadata -> 'source' @> jsonb_strip_nulls(" SOURCE_JSON ") ORDER BY id LIMIT 1"

#define NOTE_SOURCE_SQL                                                                            \
    "UPDATE reel.clips SET metadata = metadata || jsonb_build_object('source', " SOURCE_JSON ")"   \
    " WHERE name = $4"

/* The path without its extension, which "Mr. Robot" has not, and with a number if that is taken. */
#define FREE_NAME_SQL                                                                              \
    "WITH RECURSIVE tried (number, stem, name) AS ("                                               \
    "    SELECT 1, stem, stem FROM regexp_replace($1, '(?<=[^/])\\.[a-zA-Z0-9]+$', '') AS stem"    \
    "    UNION ALL"                                                                                \
    "    SELECT number + 1, stem, stem || '-' || number + 1"                                       \
    "    FROM tried JOIN reel.clips USING (name))"                                                 \
    " SELECT name FROM tried ORDER BY number DESC LIMIT 1"

#define INGEST_SQL                                                                                 \
    "SELECT FROM reel.ingest_upload($1, $2, $3, $4,"                                               \
    "    array_remove(regexp_split_to_array(trim($5), '\\s*,\\s*'), ''))"

typedef enum Outcome
{
    INGESTED,
    SKIPPED,
    FAILED,
    OUTCOME_COUNT
} Outcome;

/* One file on its way in. */
typedef struct Ingest
{
    PGconn *connection;
    Source source;
    char size[32];
    char *clip;
} Ingest;

static const char *given_name, *profile, *disk_array, *tags, *excluded;

/* Keeps an error for the report. */
static bool succeeds(Ingest *ingest, PGresult *result)
{
    if (result == NULL)
        connection_fail(ingest->connection);
    if (!result_is_good(result))
        ingest->source.refusal = result;
    else
        PQclear(result);
    return ingest->source.refusal == NULL;
}

static bool runs(Ingest *ingest, Query query)
{
    return succeeds(ingest, query_try(ingest->connection, query));
}

/* Sets the clip to the name that a query gives, and is false if it gives none. */
static bool finds_name(Ingest *ingest, Query query)
{
    PGresult *result = query_try(ingest->connection, query);

    pg_free(ingest->clip);
    ingest->clip = PQntuples(result) > 0 ? pg_strdup(PQgetvalue(result, 0, 0)) : NULL;
    return succeeds(ingest, result) && ingest->clip != NULL;
}

/* A file is read for its checksum only if its name and size are known. */
static bool is_in_already(Ingest *ingest)
{
    return finds_name(ingest,
                      QUERY(KNOWN_CLIP_SQL, ingest->source.name, ingest->size, NULL, given_name)) &&
           source_checksum(&ingest->source) &&
           finds_name(ingest, QUERY(KNOWN_CLIP_SQL, ingest->source.name, ingest->size,
                                    ingest->source.checksum, given_name));
}

static bool choose_name(Ingest *ingest, const char *relative_path)
{
    char *name;
    bool found;

    if (given_name != NULL)
    {
        ingest->clip = pg_strdup(given_name);
        return true;
    }
    name = as_utf8(relative_path);
    found = finds_name(ingest, QUERY(FREE_NAME_SQL, name));
    pg_free(name);
    return found;
}

static bool make_clip(Ingest *ingest)
{
    PGconn *connection = ingest->connection;
    Source *source = &ingest->source;
    const char *clip = ingest->clip;

    return runs(ingest, QUERY("BEGIN ISOLATION LEVEL READ COMMITTED")) &&
           runs(ingest, QUERY("SELECT reel.begin_upload($1, $2, $3)", clip, profile, disk_array)) &&
           source_upload(source, connection) &&
           succeeds(ingest, progress_follow(connection, source->name,
                                            QUERY(INGEST_SQL, source->label, clip, profile,
                                                  disk_array, tags))) &&
           runs(ingest, QUERY(NOTE_SOURCE_SQL, ingest->source.name, ingest->size, source->checksum,
                              clip)) &&
           runs(ingest, QUERY("COMMIT"));
}

static Outcome attempt(Ingest *ingest, const char *path, const char *relative_path)
{
    Source *source = &ingest->source;

    if (!source_open(source, path))
        return FAILED;
    connection_is_about(ingest->connection, source->label);
    snprintf(ingest->size, sizeof(ingest->size), "%lld", (long long)source->status.st_size);

    if (is_in_already(ingest))
        return SKIPPED;
    if (source->problem != NULL || source->refusal != NULL)
        return FAILED;
    return choose_name(ingest, relative_path) && make_clip(ingest) ? INGESTED : FAILED;
}

/* Any other error, such as an unknown profile or a missing privilege, would befall every file. */
static bool is_fault_of_file(const PGresult *error)
{
    static const char *const states[] = {
        "22",    /* it is no media, or its name will not do */
        "23505", /* its name is taken */
        "38",    /* the converter failed on it */
        "53100", /* it is too large for the disks */
        "53400", /* or for temp_file_limit */
        "54",    /* or for some other limit */
    };

    for (int i = 0; i < lengthof(states); i++)
        if (result_has_state(error, states[i]))
            return true;
    return false;
}

/* Tells of a failure and rolls back, or exits if there is no use in going on. Gives the reason. */
static const char *recover(Ingest *ingest)
{
    Source *source = &ingest->source;

    if (source->refusal == NULL)
        say_error("could not ingest \"%s\": %s", source->label, source->problem);
    else if (is_fault_of_file(source->refusal))
        result_tell(source->refusal, source->label);
    else
        result_require(ingest->connection, source->refusal);

    if (PQtransactionStatus(ingest->connection) != PQTRANS_IDLE)
        query_do(ingest->connection, QUERY("ROLLBACK"));
    return source->refusal ? PQresultErrorField(source->refusal, PG_DIAG_MESSAGE_PRIMARY)
                           : source->problem;
}

static void report(Ingest *ingest, Outcome outcome)
{
    static const char *const words[] = {"ingested", "skipped", "failed"};
    const char *label = ingest->source.label;
    const char *result = outcome == FAILED ? recover(ingest) : ingest->clip;

    if (output_is_json)
    {
        char *file = as_json_string(label);
        char *value = as_json_string(result);

        print_line("{\"file\": %s, \"status\": \"%s\", \"%s\": %s}", file, words[outcome],
                   outcome == FAILED ? "reason" : "clip", value);
        pg_free(file);
        pg_free(value);
    }
    else if (outcome == INGESTED)
        print_line("ingested \"%s\" as \"%s\"", label, result);
    else if (outcome == SKIPPED)
        print_line("skipped \"%s\", which is already in as \"%s\"", label, result);
    output_flush();
}

static Outcome ingest_file(PGconn *connection, const char *path, const char *relative_path)
{
    Ingest ingest = {.connection = connection};
    Outcome outcome = attempt(&ingest, path, relative_path);

    connection_is_about(connection, NULL);
    report(&ingest, outcome);
    source_close(&ingest.source);
    pg_free(ingest.clip);
    return outcome;
}

/* Below the folder that was named; or, of a file that was named, its name alone. */
static const char *relative_path_of(const FTSENT *entry)
{
    const char *start = entry->fts_path + entry->fts_pathlen;

    for (int names = Max(entry->fts_level, 1); start > entry->fts_path; start--)
        if (start[-1] == '/' && --names == 0)
            break;
    return start;
}

static int compare_names(const FTSENT **a, const FTSENT **b)
{
    return strcmp((*a)->fts_name, (*b)->fts_name);
}

static bool is_left_out(const char *name)
{
    char *patterns = pg_strdup(excluded != NULL ? excluded : "");
    char *rest = patterns;
    bool matches = name[0] == '.';

    while (!matches && rest != NULL)
        matches = fnmatch(strsep(&rest, ","), name, FNM_CASEFOLD) == 0;
    pg_free(patterns);
    return matches;
}

/* An entry that cannot be examined is tried like a file, and fails with the reason. */
static void ingest_path(PGconn *connection, char *path, int counts[])
{
    FTS *tree = fts_open((char *[]){path, NULL}, FTS_LOGICAL | FTS_NOCHDIR, compare_names);
    FTSENT *entry;

    if (tree == NULL)
    {
        counts[ingest_file(connection, path, path)]++;
        return;
    }
    while ((entry = fts_read(tree)) != NULL)
    {
        if (entry->fts_level > FTS_ROOTLEVEL && is_left_out(entry->fts_name))
            (void)fts_set(tree, entry, FTS_SKIP);
        else if (entry->fts_info == FTS_D && given_name != NULL)
            fail_on_usage("--name is for one file, and \"%s\" is a folder", path);
        else if (entry->fts_info != FTS_D && entry->fts_info != FTS_DP && entry->fts_info != FTS_DC)
            counts[ingest_file(connection, entry->fts_path, relative_path_of(entry))]++;
    }
    if (errno != 0)
        fail("could not read \"%s\": %m", path);
    (void)fts_close(tree);
}

static Status run_ingest(char **paths)
{
    int counts[OUTCOME_COUNT] = {0};
    PGconn *connection;
    int total;

    if (given_name != NULL && paths[1] != NULL)
        fail_on_usage("--name is for one file");
    connection = connection_open();

    /* What would befall every file is told even if there is none to send. */
    query_do(connection, QUERY("SELECT reel.begin_upload(NULL, $1, $2)", profile, disk_array));
    for (char **path = paths; *path != NULL; path++)
        ingest_path(connection, *path, counts);

    total = counts[INGESTED] + counts[SKIPPED] + counts[FAILED];
    if (total == 0)
        say_warning("found no file to ingest");
    else if (total > 1)
        say_remark("%d ingested, %d skipped, %d failed", counts[INGESTED], counts[SKIPPED],
                   counts[FAILED]);
    return status_of(total - counts[FAILED], counts[FAILED]);
}

const Command ingest_command = {
    .name = "ingest",
    .summary = "make clips of files and folders on this machine",
    .operands = "PATH...",
    .least_operands = 1,
    .most_operands = ANY_NUMBER,
    .options =
        (const Option[]){
            {"name", "NAME", "the clip's name, for one file", .value = &given_name},
            {"profile", "NAME", "convert to this profile, such as 720p", .value = &profile},
            {"disk-array", "NAME", "store them on this array", .value = &disk_array},
            {"tags", "TAG,...", "give them these tags", .value = &tags},
            {"exclude", "PATTERN,...", "leave such names out of folders, as '*.jpg,*.srt'",
             .value = &excluded},
            {0},
        },
    .notes = "A folder is searched to any depth, leaving out hidden names. A clip is named by\n"
             "its file's path in the folder, without the extension. Files that are already in\n"
             "are skipped, and a bad one does not stop the rest.\n",
    .role = "reel_scheduler",
    .run = run_ingest,
};
