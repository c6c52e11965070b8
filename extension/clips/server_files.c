#include "postgres.h"

#include <fcntl.h>
#include <sys/stat.h>

#include "catalog/pg_authid.h"
#include "miscadmin.h"
#include "storage/fd.h"
#include "utils/acl.h"
#include "utils/builtins.h"

#include "bgworker/settings.h"
#include "extension/arguments.h"
#include "extension/caller.h"
#include "extension/clips/server_files.h"
#include "extension/server.h"

PG_FUNCTION_INFO_V1(reel_check_source_file);

static bool lies_in_import_directory(const char *path)
{
    char folder[PATH_MAX];
    char resolved[PATH_MAX];

    return settings.import_directory[0] != '\0' &&
           realpath(settings.import_directory, folder) != NULL &&
           realpath(path, resolved) != NULL && path_is_prefix_of_path(folder, resolved);
}

static void check_may_read(const char *path, const char *given)
{
    if (!has_privs_of_role(caller_id(), ROLE_PG_READ_SERVER_FILES) &&
        !lies_in_import_directory(path))
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("\"%s\" is not a file in reel.import_directory", given),
                errhint("Put it there, or ask for the privileges of pg_read_server_files."));
}

int source_file_open(const char *path)
{
    const char *whole = is_absolute_path(path) || settings.import_directory[0] == '\0'
                            ? path
                            : psprintf("%s/%s", settings.import_directory, path);
    struct stat status;
    int fd;

    check_may_read(whole, path);

    /* Opening a pipe would wait for a writer. */
    fd = OpenTransientFile(whole, O_RDONLY | O_NONBLOCK | O_NOCTTY);
    if (fd < 0 || fstat(fd, &status) != 0)
        ereport(ERROR, errcode_for_path(), errmsg("could not open file \"%s\": %m", whole),
                errhint("The server reads the file, so give a path on its machine that its user "
                        "may read."));

    /* Again on what was really opened, in case a link was changed meanwhile. */
    check_may_read(psprintf("/proc/self/fd/%d", fd), path);

    if (!S_ISREG(status.st_mode))
        ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
                errmsg("\"%s\" is %s", whole,
                       S_ISDIR(status.st_mode) ? "a folder" : "not a regular file"),
                errhint("Give the path of one media file."));
    if (status.st_size == 0)
        ereport(ERROR, errcode(ERRCODE_DATA_EXCEPTION), errmsg("file \"%s\" is empty", whole),
                errhint("Give the path of a video or audio file."));
    return fd;
}

void require_absolute_path(const char *path)
{
    if (!is_absolute_path(path))
        ereport(ERROR, errcode(ERRCODE_INVALID_NAME), errmsg("path \"%s\" is not absolute", path),
                errhint("A relative one would lie in the data directory."));
}

int new_file_create(const char *path)
{
    int fd;

    if (!has_privs_of_role(caller_id(), ROLE_PG_WRITE_SERVER_FILES))
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
                errmsg("permission denied to write \"%s\"", path),
                errhint("Ask for the privileges of pg_write_server_files."));
    require_absolute_path(path);
    fd = OpenTransientFile(path, O_RDWR | O_CREAT | O_EXCL);
    if (fd < 0)
        ereport(ERROR, errcode_for_path(), errmsg("could not create file \"%s\": %m", path),
                errhint("Name a new file, in a folder that the server's user may write to."));
    return fd;
}

Datum reel_check_source_file(PG_FUNCTION_ARGS)
{
    require_preload();
    CloseTransientFile(source_file_open(text_to_cstring(PG_GETARG_TEXT_PP(0))));
    PG_RETURN_VOID();
}

int errcode_for_path(void)
{
    return errno == ENAMETOOLONG || errno == ELOOP ? errcode(ERRCODE_INVALID_NAME)
                                                   : errcode_for_file_access();
}
