#include "postgres.h"

#include "fmgr.h"

#include "extension/clips/client_files.h"
#include "extension/clips/spool.h"

#define DOWNLOAD_PIECE_BYTES (INT64_C(4) * 1024 * 1024)

PG_FUNCTION_INFO_V1(reel_create_upload);
PG_FUNCTION_INFO_V1(reel_upload);
PG_FUNCTION_INFO_V1(reel_download);

static KeptFile upload;
static int64 uploaded_bytes;

static KeptFile download;
static bool is_offered;
static int64 downloaded_bytes;

static void pg_attribute_noreturn() refuse_unbegun(const char *kind)
{
    ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
            errmsg("this transaction has no %s", kind),
            errhint("Call reel.begin_%s() first, after BEGIN.", kind));
}

File upload_file(void)
{
    if (upload.owner == NULL)
        refuse_unbegun("upload");
    return upload.file;
}

void upload_close(void)
{
    kept_file_close(&upload);
}

Datum reel_create_upload(PG_FUNCTION_ARGS)
{
    /* Some drivers put each statement in a subtransaction of its own. */
    (void)kept_file_create(&upload, TopTransactionResourceOwner);
    uploaded_bytes = 0;
    PG_RETURN_VOID();
}

Datum reel_upload(PG_FUNCTION_ARGS)
{
    bytea *bytes;

    if (PG_ARGISNULL(0))
        ereport(ERROR, errcode(ERRCODE_NULL_VALUE_NOT_ALLOWED), errmsg("bytes must not be null"),
                errhint("Give the next piece of the file."));
    bytes = PG_GETARG_BYTEA_PP(0);
    temporary_write(upload_file(), uploaded_bytes, VARDATA_ANY(bytes), VARSIZE_ANY_EXHDR(bytes));
    uploaded_bytes += VARSIZE_ANY_EXHDR(bytes);
    PG_RETURN_INT64(uploaded_bytes);
}

File download_create(void)
{
    is_offered = false;
    downloaded_bytes = 0;
    return kept_file_create(&download, TopTransactionResourceOwner);
}

int64 download_offer(void)
{
    is_offered = true;
    return FileSize(download.file);
}

Datum reel_download(PG_FUNCTION_ARGS)
{
    int64 size;
    bytea *piece;

    if (download.owner == NULL || !is_offered)
        refuse_unbegun("download");
    size = Min(FileSize(download.file) - downloaded_bytes, DOWNLOAD_PIECE_BYTES);
    if (size <= 0)
        PG_RETURN_NULL();

    piece = palloc(VARHDRSZ + size);
    SET_VARSIZE(piece, VARHDRSZ + size);
    temporary_read(download.file, downloaded_bytes, VARDATA(piece), size);
    downloaded_bytes += size;
    PG_RETURN_BYTEA_P(piece);
}
