/* SCSI through Linux's generic driver. */
#define _GNU_SOURCE 1

#include <errno.h>
#include <fcntl.h>
#include <scsi/sg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "storage/jukebox/scsi.h"

/* The first with SG_IO. */
#define LEAST_SG_VERSION 30000

/* The one value of driver_status that is no failure of the transport. */
#define DRIVER_HAS_SENSE 0x08

static void local_disconnect(void *connection)
{
    close(*(int *)connection);
    free(connection);
}

static void *local_connect(Device *device, const char *address)
{
    int *fd = malloc(sizeof(int));
    int version = 0;

    if (fd == NULL || (*fd = open(address, O_RDWR | O_NONBLOCK | O_NOCTTY | O_CLOEXEC)) < 0)
    {
        (void)device_fail(device, OUTCOME_CONNECTION_LOST, "could not open \"%s\": %m", address);
        free(fd);
        return NULL;
    }
    if (ioctl(*fd, SG_GET_VERSION_NUM, &version) == 0 && version >= LEAST_SG_VERSION)
        return fd;
    (void)device_fail(device, OUTCOME_CONNECTION_LOST, "\"%s\" is not a generic SCSI device",
                      address);
    local_disconnect(fd);
    return NULL;
}

static bool local_exchange(Device *device, void *connection, Command *command)
{
    sg_io_hdr_t request = {
        .interface_id = 'S',
        .dxfer_direction = command->reply != NULL  ? SG_DXFER_FROM_DEV
                           : command->data != NULL ? SG_DXFER_TO_DEV
                                                   : SG_DXFER_NONE,
        .cmd_len = scsi_command_length(command),
        .mx_sb_len = SENSE_BYTES,
        .dxfer_len = command->size,
        .dxferp = command->reply != NULL ? command->reply : (void *)command->data,
        .cmdp = command->bytes,
        .sbp = command->sense_bytes,
        .timeout = command->timeout_s * 1000,
    };

    if (ioctl(*(int *)connection, SG_IO, &request) != 0)
    {
        (void)device_fail(device, OUTCOME_CONNECTION_LOST, "could not send %s: %m", command->name);
        return false;
    }
    if (request.host_status != 0 || (request.driver_status & 0x0F & ~DRIVER_HAS_SENSE) != 0)
    {
        (void)device_fail(device, OUTCOME_CONNECTION_LOST,
                          "%s got no answer (host status %d, driver status %d)", command->name,
                          request.host_status, request.driver_status);
        return false;
    }
    command->status = request.status;
    command->sense_size = request.sb_len_wr < SENSE_BYTES ? request.sb_len_wr : SENSE_BYTES;
    command->received =
        request.resid >= 0 && request.resid <= command->size ? command->size - request.resid : 0;
    return true;
}

const ScsiTransport local_transport = {local_connect, local_disconnect, local_exchange};
