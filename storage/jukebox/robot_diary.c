#include <string.h>

#include "storage/jukebox/robot_diary.h"

void diary_open(RobotDiary *diary, const Workspace *workspace, const JukeboxModel *model,
                int32_t most_moves)
{
    *diary = (RobotDiary){.model = model};
    for (int32_t robot = 0; robot < model->robot_count; robot++)
        diary->moves[robot] = WORKSPACE_ARRAY(workspace, Move, most_moves);
}

void diary_close(RobotDiary *diary, const Workspace *workspace)
{
    for (int32_t robot = 0; robot < diary->model->robot_count; robot++)
        workspace->release(diary->moves[robot]);
}

void diary_copy(RobotDiary *diary, const RobotDiary *original)
{
    for (int32_t robot = 0; robot < diary->model->robot_count; robot++)
    {
        diary->counts[robot] = original->counts[robot];
        memcpy(diary->moves[robot], original->moves[robot], original->counts[robot] * sizeof(Move));
    }
}

/* How many of a robot's moves come before a span: by their beginnings, and then their ends. */
static int32_t count_before(const RobotDiary *diary, int32_t robot, int64_t begin_us,
                            int64_t end_us)
{
    int32_t low = 0;
    int32_t high = diary->counts[robot];

    while (low < high)
    {
        int32_t middle = low + (high - low) / 2;
        const Move *move = &diary->moves[robot][middle];

        if (move->begin_us < begin_us || (move->begin_us == begin_us && move->end_us < end_us))
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

void diary_book(RobotDiary *diary, Move move)
{
    if (move.robot == NO_ROBOT)
        return;

    int32_t place = count_before(diary, move.robot, move.begin_us, move.end_us);
    Move *slot = &diary->moves[move.robot][place];

    memmove(slot + 1, slot, (diary->counts[move.robot]++ - place) * sizeof(Move));
    *slot = move;
}

void diary_erase(RobotDiary *diary, Move move)
{
    if (move.robot == NO_ROBOT)
        return;

    int32_t place = count_before(diary, move.robot, move.begin_us, move.end_us);
    Move *slot = &diary->moves[move.robot][place];

    memmove(slot, slot + 1, (--diary->counts[move.robot] - place) * sizeof(Move));
}

static Move first_gap(const RobotDiary *diary, int32_t robot, int64_t from_us, int64_t length_us)
{
    const Move *moves = diary->moves[robot];
    int32_t next = count_before(diary, robot, from_us, from_us);

    if (next > 0 && moves[next - 1].end_us > from_us)
        from_us = moves[next - 1].end_us;
    for (; next < diary->counts[robot] && moves[next].begin_us < from_us + length_us; next++)
        from_us = moves[next].end_us;
    return (Move){robot, from_us, from_us + length_us};
}

static Move last_gap(const RobotDiary *diary, int32_t robot, int64_t until_us, int64_t length_us)
{
    const Move *moves = diary->moves[robot];
    int32_t next = count_before(diary, robot, until_us, until_us);

    for (; next > 0 && moves[next - 1].end_us > until_us - length_us; next--)
        until_us = moves[next - 1].begin_us;
    return (Move){robot, until_us - length_us, until_us};
}

Move diary_earliest(const RobotDiary *diary, TaskKind kind, int32_t drive, int32_t shelf,
                    int64_t from_us)
{
    Move best = NO_MOVE;

    for (int32_t robot = 0; robot < diary->model->robot_count; robot++)
    {
        if (!model_robot_serves(diary->model, robot, kind, drive))
            continue;

        Move move = first_gap(diary, robot, from_us,
                              model_move_us(diary->model, robot, kind, drive, shelf));

        if (best.robot == NO_ROBOT || move.end_us < best.end_us)
            best = move;
    }
    return best;
}

Move diary_latest(const RobotDiary *diary, TaskKind kind, int32_t drive, int32_t shelf,
                  int64_t until_us)
{
    Move best = NO_MOVE;

    for (int32_t robot = 0; robot < diary->model->robot_count; robot++)
    {
        if (!model_robot_serves(diary->model, robot, kind, drive))
            continue;

        Move move = last_gap(diary, robot, until_us,
                             model_move_us(diary->model, robot, kind, drive, shelf));

        if (best.robot == NO_ROBOT || move.begin_us > best.begin_us)
            best = move;
    }
    return best;
}
