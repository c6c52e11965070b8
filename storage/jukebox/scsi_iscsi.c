/* SCSI through libiscsi. Its asynchronous calls are used, so that a wait can be cut short. */
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/random.h>

#include <iscsi/iscsi.h>
#include <iscsi/scsi-lowlevel.h>

#include "storage/jukebox/scsi.h"

/* An address may name another, as in iscsi://host/target/1?initiator_name=NAME. */
#define INITIATOR_NAME "iqn.2002-11.org.postgresql:pg-reel"
#define INITIATOR_OPTION "initiator_name="

#define LOGIN_TIMEOUT_S 15
#define POLL_MS 50

/* A tape command may take an hour, so only TCP can tell soon that the other end is gone. */
#define KEEPALIVE_S 5

typedef struct Session
{
    struct iscsi_context *context;
    int lun;
    struct scsi_task *task; /* libiscsi may touch it until it has answered or is destroyed */
    bool has_answer;
    int status;
} Session;

static void note_answer(struct iscsi_context *context, int status, void *data, void *session)
{
    ((Session *)session)->has_answer = true;
    ((Session *)session)->status = status;
}

static bool give_up(Device *device, const char *action, const char *reason)
{
    if (reason[0] == '\0')
        reason = "the connection was lost";
    (void)device_fail(device, OUTCOME_CONNECTION_LOST, "%s failed: %.*s", action,
                      (int)strcspn(reason, "\n"), reason);
    return false;
}

/* `started` is what the call that began the action returned. */
static bool await(Device *device, Session *session, int started, const char *action, int timeout_s)
{
    int64_t deadline_us = device_clock_us() + timeout_s * INT64_C(1000000);

    while (started == 0 && !session->has_answer)
    {
        struct pollfd socket = {.fd = iscsi_get_fd(session->context),
                                .events = iscsi_which_events(session->context)};

        if (device->is_stopping || device_clock_us() > deadline_us)
            return give_up(device, action, "there was no answer in time");
        if (poll(&socket, 1, POLL_MS) > 0 && iscsi_service(session->context, socket.revents) < 0)
            break;
    }

    /* During a command, libiscsi's last error may be the sense of an earlier one. */
    if (!session->has_answer || session->status > UINT8_MAX)
        return give_up(device, action,
                       session->task != NULL ? "" : iscsi_get_error(session->context));
    session->has_answer = false;
    return true;
}

static void session_disconnect(void *connection)
{
    Session *session = connection;

    iscsi_destroy_context(session->context);
    if (session->task != NULL)
        scsi_free_scsi_task(session->task);
    free(session);
}

static bool log_in(Device *device, Session *session, const struct iscsi_url *url)
{
    struct iscsi_context *context = session->context;
    uint32_t random[2] = {0};

    /* A second session of the same initiator and identifier would end the first. */
    if (getrandom(random, sizeof(random), 0) == sizeof(random))
        (void)iscsi_set_isid_random(context, random[0], random[1]);

    /* Reconnecting sends commands again, and a tape would take a block twice. */
    iscsi_set_noautoreconnect(context, 1);
    iscsi_set_tcp_keepidle(context, KEEPALIVE_S);
    iscsi_set_tcp_keepintvl(context, KEEPALIVE_S);
    (void)iscsi_set_targetname(context, url->target);
    (void)iscsi_set_session_type(context, ISCSI_SESSION_NORMAL);
    session->lun = url->lun;

    return await(device, session, iscsi_connect_async(context, url->portal, note_answer, session),
                 "connecting", LOGIN_TIMEOUT_S) &&
           await(device, session, iscsi_login_async(context, note_answer, session), "logging in",
                 LOGIN_TIMEOUT_S);
}

static struct iscsi_context *create_context(const char *address)
{
    const char *option = strstr(address, INITIATOR_OPTION);
    char name[MAX_STRING_SIZE] = INITIATOR_NAME;

    if (option != NULL)
    {
        option += strlen(INITIATOR_OPTION);
        (void)snprintf(name, sizeof(name), "%.*s", (int)strcspn(option, "&"), option);
    }
    return iscsi_create_context(name);
}

static void *session_connect(Device *device, const char *address)
{
    Session *session = calloc(1, sizeof(Session));
    struct iscsi_url *url;
    bool is_connected;

    if (session == NULL || (session->context = create_context(address)) == NULL)
    {
        (void)give_up(device, "connecting", "could not make an iSCSI context");
        free(session);
        return NULL;
    }

    /* libiscsi's own complaint would quote the password. */
    url = iscsi_parse_full_url(session->context, address);
    is_connected = url != NULL ? log_in(device, session, url)
                               : give_up(device, "connecting",
                                         "the address is not iscsi://host[:port]/target/lun");
    if (url != NULL)
        iscsi_destroy_url(url);
    if (is_connected)
        return session;
    session_disconnect(session);
    return NULL;
}

static void take_answer(const Session *session, Command *command)
{
    const struct scsi_task *task = session->task;

    command->status = session->status;
    command->received = command->size;
    command->sense_size = 0;
    if (task->residual_status == SCSI_RESIDUAL_UNDERFLOW)
        command->received -= MIN(task->residual, (size_t)command->size);

    /* The sense data follows two bytes that give its length. */
    if (session->status == SCSI_STATUS_CHECK_CONDITION && task->datain.size > 2)
    {
        command->sense_size = MIN(task->datain.size - 2, SENSE_BYTES);
        memcpy(command->sense_bytes, task->datain.data + 2, command->sense_size);
    }
}

static bool session_exchange(Device *device, void *connection, Command *command)
{
    Session *session = connection;
    struct scsi_iovec buffer = {command->reply != NULL ? command->reply : (void *)command->data,
                                command->size};
    int direction = command->reply != NULL  ? SCSI_XFER_READ
                    : command->data != NULL ? SCSI_XFER_WRITE
                                            : SCSI_XFER_NONE;

    session->task =
        scsi_create_task(scsi_command_length(command), command->bytes, direction, command->size);
    if (session->task == NULL)
        return give_up(device, command->name, "out of memory");
    if (direction == SCSI_XFER_READ)
        scsi_task_set_iov_in(session->task, &buffer, 1);
    else if (direction == SCSI_XFER_WRITE)
        scsi_task_set_iov_out(session->task, &buffer, 1);

    if (!await(device, session,
               iscsi_scsi_command_async(session->context, session->lun, session->task, note_answer,
                                        NULL, session),
               command->name, command->timeout_s))
        return false;
    take_answer(session, command);
    scsi_free_scsi_task(session->task);
    session->task = NULL;
    return true;
}

const ScsiTransport iscsi_transport = {session_connect, session_disconnect, session_exchange};
