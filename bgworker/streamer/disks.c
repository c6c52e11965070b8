#include "postgres.h"

#include "nodes/pg_list.h"

#include "bgworker/streamer/disks.h"
#include "bgworker/streamer/reports.h"

/* An ingest onto a disk that is not committed yet uses it only from one transfer to the next. */
#define IDLE_ROUNDS_BEFORE_CLOSING 5

/* A volume may be locked for a moment, as by the last reads of a streamer that was killed. */
#define ROUNDS_BEFORE_REPORTING 3

struct Disk
{
    VolumeSpec spec;
    DiskOwner *owner;
    JobList jobs;
    int users;
    int idle_rounds;
    bool listed;
    int logged_error;
    int64 steady_rounds; /* for which it has been listed, with that error or with none */
    bool reported_slow;
};

static List *disks;
static Mailbox mailbox;

void disks_init(int doorbell)
{
    mailbox_init(&mailbox, doorbell);
}

static Disk *find_or_open(const VolumeSpec *spec)
{
    ListCell *cell;
    Disk *disk;

    foreach (cell, disks)
    {
        disk = lfirst(cell);
        if (memcmp(disk->spec.identity, spec->identity, sizeof(spec->identity)) == 0 &&
            strcmp(disk->spec.folder, spec->folder) == 0)
            return disk;
    }

    disk = palloc0(sizeof(Disk));
    disk->spec = *spec;
    STAILQ_INIT(&disk->jobs);
    disk->owner = disk_owner_start(spec, &mailbox);
    if (disk->owner == NULL)
        ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_RESOURCES),
                errmsg("could not start a thread for the volume in \"%s\"", spec->folder));
    disks = lappend(disks, disk);
    return disk;
}

Disk *disk_acquire(const VolumeSpec *spec)
{
    Disk *disk = find_or_open(spec);

    disk->users++;
    disk->idle_rounds = 0;
    return disk;
}

void disk_release(Disk *disk)
{
    disk->users--;
}

void disks_set_listed(const VolumeSpec *specs, int count)
{
    ListCell *cell;

    foreach (cell, disks)
        ((Disk *)lfirst(cell))->listed = false;
    for (int i = 0; i < count; i++)
    {
        Disk *disk = find_or_open(&specs[i]);

        disk->listed = true;
        disk->spec = specs[i];
        disk_owner_retune(disk->owner, &specs[i]);
    }
}

const VolumeSpec *disk_spec(const Disk *disk)
{
    return &disk->spec;
}

void disk_add_to_sweep(Disk *disk, DiskJob *job)
{
    STAILQ_INSERT_TAIL(&disk->jobs, job, link);
}

void disk_use_slack(Disk *disk, DiskJob *job)
{
    disk_owner_use_slack(disk->owner, job);
}

static void report_new_health(Disk *disk, const Health *health)
{
    Report report = {.volume = disk->spec.id,
                     .measured_us = health->evidence.measured_us,
                     .modelled_us = health->evidence.modelled_us};

    if (health->is_slow == disk->reported_slow)
        return;
    disk->reported_slow = health->is_slow;
    strlcpy(report.status, health->is_slow ? "slow" : "keeping_up", sizeof(report.status));
    reports_add(&report);
}

/* The tables may say anything at first, so a disk that works is reported too. */
static void report_steady_error(Disk *disk, int error)
{
    Report report = {.volume = disk->spec.id, .status = "examined"};

    if (error != disk->logged_error || !disk->listed)
        disk->steady_rounds = 0;
    if (++disk->steady_rounds != ROUNDS_BEFORE_REPORTING)
        return;
    if (error != 0)
        strlcpy(report.reason, volume_strerror(error), sizeof(report.reason));
    reports_add(&report);
}

void disks_report_all(void)
{
    ListCell *cell;

    foreach (cell, disks)
        ((Disk *)lfirst(cell))->steady_rounds = 0;
}

static void log_new_error(Disk *disk, int error)
{
    if (error != 0 && error != disk->logged_error)
        ereport(WARNING, errcode(ERRCODE_IO_ERROR),
                errmsg("could not open the volume in \"%s\"", disk->spec.folder),
                errdetail("%s.", volume_strerror(error)));
    disk->logged_error = error;
}

void disks_sweep(int64 round)
{
    ListCell *cell;

    foreach (cell, disks)
    {
        Disk *disk = lfirst(cell);
        DiskStatus status;

        disk_owner_sweep(disk->owner, round, &disk->jobs);
        status = disk_owner_status(disk->owner);
        report_steady_error(disk, status.error);
        log_new_error(disk, status.error);
        report_new_health(disk, &status.health);
        if (disk->users == 0 && !disk->listed && ++disk->idle_rounds > IDLE_ROUNDS_BEFORE_CLOSING)
        {
            disk_owner_stop(disk->owner);
            pfree(disk);
            disks = foreach_delete_current(disks, cell);
        }
    }
}

void disks_collect(void)
{
    mailbox_deliver(&mailbox);
}

DiskCounts disks_count(void)
{
    DiskCounts counts = {0};
    ListCell *cell;

    foreach (cell, disks)
    {
        const Disk *disk = lfirst(cell);

        counts.listed += disk->listed;
        counts.failed += disk->listed && disk->logged_error != 0;
        counts.slow += disk->listed && disk->reported_slow;
    }
    return counts;
}

void disks_write_board(Board *board)
{
    ListCell *cell;

    foreach (cell, disks)
    {
        Disk *disk = lfirst(cell);

        if (disk->listed && board->disk_count < MOST_VOLUMES)
            board->disks[board->disk_count++] =
                (BoardDisk){disk->spec.id, disk_owner_status(disk->owner)};
    }
}
