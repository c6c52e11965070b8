#include "postgres.h"

#include "bgworker/jukebox/figures.h"
#include "bgworker/query.h"

static uint64 read_drives(JukeboxModel *model, SPITupleTable *rows)
{
    uint64 in_service = 0;

    for (int32 drive = 0; drive < MAX_DRIVES; drive++)
        model->drives[drive].rate = model->drives[drive].outer_rate = 1;
    for (uint64 row = 0; row < rows->numvals; row++)
    {
        int32 number = row_int32(rows, row, 1);

        if (number < 0 || number >= MAX_DRIVES)
            elog(ERROR, "drive %d is out of range", number);

        DriveModel *drive = &model->drives[number];

        drive->rate = row_int64(rows, row, 2);
        drive->outer_rate = row_int64(rows, row, 3);
        drive->rate_limit = row_int64(rows, row, 4);
        drive->mount_us = row_int64(rows, row, 5);
        drive->eject_us = row_int64(rows, row, 6);
        drive->locate_us = row_int64(rows, row, 7);
        drive->stroke_us = row_int64(rows, row, 8);
        drive->writes = row_bool(rows, row, 9);
        in_service |= row_bool(rows, row, 10) ? drive_bit(number) : 0;
        model->drive_count = Max(model->drive_count, number + 1);
    }
    return in_service;
}

static void read_robots(JukeboxModel *model, SPITupleTable *rows)
{
    for (uint64 row = 0; row < rows->numvals; row++)
    {
        int32 number = row_int32(rows, row, 1);

        if (number < 0 || number >= MAX_ROBOTS)
            elog(ERROR, "robot %d is out of range", number);

        RobotModel *robot = &model->robots[number];

        robot->drives = (uint64)row_int64(rows, row, 2);
        robot->load_us = robot->unload_us = row_int64(rows, row, 3);
        robot->travel_us = row_int64(rows, row, 4);
        robot->loads = row_bool(rows, row, 5);
        robot->unloads = row_bool(rows, row, 6);
        model->robot_count = Max(model->robot_count, number + 1);
    }
}

uint64 read_jukebox_figures(JukeboxModel *model, int32 jukebox, const char *ready_made)
{
    Parameter id = int8_parameter(ready_made != NULL ? 0 : jukebox);
    Parameter name = text_parameter(ready_made);
    SPITupleTable *shape = query("SELECT * FROM reel.jukebox_figures($1, $2)", id, name);

    /* Padding too, so that two models can be compared as bytes. */
    memset(model, 0, sizeof(JukeboxModel));
    model->drive_count = model->robot_count = model->wraps = 1;
    model->medium_bytes = 1;
    if (shape->numvals > 0)
    {
        model->shelf_count = row_int32(shape, 0, 1);
        model->medium_bytes = row_int64(shape, 0, 2);
        model->wraps = row_int32(shape, 0, 3);
        model->rewinds = row_bool(shape, 0, 4);
    }
    read_robots(model, query("SELECT * FROM reel.robot_figures($1, $2)", id, name));
    return read_drives(model, query("SELECT * FROM reel.drive_figures($1, $2)", id, name));
}
