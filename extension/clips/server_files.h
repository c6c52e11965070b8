/* Opening and creating files on the server for a user. */
#ifndef REEL_SERVER_FILES_H
#define REEL_SERVER_FILES_H

/*
 * A transient descriptor of a regular file that is not empty, or an error. A relative path begins
 * in reel.import_directory. A file outside that folder needs pg_read_server_files.
 */
int source_file_open(const char *path);

void require_absolute_path(const char *path);

/* A transient descriptor of a file that it has created. The caller needs pg_write_server_files. */
int new_file_create(const char *path);

/* As errcode_for_file_access, but a path that is too long or loops is no internal error. */
int errcode_for_path(void);

#endif
