/* When each robot is booked while a schedule is being built, and the gaps between. */
#ifndef REEL_JUKEBOX_ROBOT_DIARY_H
#define REEL_JUKEBOX_ROBOT_DIARY_H

#include "storage/jukebox/model.h"
#include "storage/workspace.h"

/* A load or an unload. */
typedef struct Move
{
    int32_t robot;
    int64_t begin_us;
    int64_t end_us;
} Move;

#define NO_MOVE ((Move){.robot = NO_ROBOT})

typedef struct RobotDiary
{
    const JukeboxModel *model;
    Move *moves[MAX_ROBOTS]; /* in order of time */
    int32_t counts[MAX_ROBOTS];
} RobotDiary;

void diary_open(RobotDiary *diary, const Workspace *workspace, const JukeboxModel *model,
                int32_t most_moves);
void diary_close(RobotDiary *diary, const Workspace *workspace);

/* Into a diary with as much room. */
void diary_copy(RobotDiary *diary, const RobotDiary *original);

/* Both ignore NO_MOVE. */
void diary_book(RobotDiary *diary, Move move);
void diary_erase(RobotDiary *diary, Move move);

/* Of the free moves that begin at or after a time, by any robot, the one that ends first. */
Move diary_earliest(const RobotDiary *diary, TaskKind kind, int32_t drive, int32_t shelf,
                    int64_t from_us);

/* Of those that end at or before a time, the one that begins last. */
Move diary_latest(const RobotDiary *diary, TaskKind kind, int32_t drive, int32_t shelf,
                  int64_t until_us);

#endif
