#include "postgres.h"

#include "utils/timestamp.h"

#include "bgworker/jukebox/jukebox.h"
#include "storage/clock.h"

int64 jukebox_clock_us(void)
{
    static int64 latest_us;
    int64 now_us = wall_clock_us();

    if (now_us < latest_us - USECS_PER_SEC)
        ereport(FATAL,
                errmsg("pg_reel's jukebox worker is restarting, since the clock was set back"));
    return latest_us = Max(latest_us, now_us);
}

bool jukebox_was_checked(const Jukebox *jukebox)
{
    for (int32 i = 0; i < jukebox->model.drive_count; i++)
        if (!jukebox->stations[i].was_checked)
            return false;
    return true;
}
