/* The functions of sql/85_status.sql. */
#include "postgres.h"

#include "access/xlog.h"
#include "utils/builtins.h"

#include "bgworker/board.h"
#include "bgworker/query.h"
#include "bgworker/workers.h"
#include "extension/results.h"
#include "extension/server.h"

PG_FUNCTION_INFO_V1(reel_stream_status);
PG_FUNCTION_INFO_V1(reel_disk_status);
PG_FUNCTION_INFO_V1(reel_round_times);
PG_FUNCTION_INFO_V1(reel_pool_status);
PG_FUNCTION_INFO_V1(reel_streamer_status);
PG_FUNCTION_INFO_V1(reel_worker_status);

static const Board *current_board(void)
{
    require_board();
    return board_read();
}

Datum reel_stream_status(PG_FUNCTION_ARGS)
{
    const Board *board = current_board();

    InitMaterializedSRF(fcinfo, 0);
    for (int i = 0; i < board->stream_count; i++)
    {
        const BoardStream *stream = &board->streams[i];
        Datum values[] = {
            Int64GetDatum(stream->subject),
            Int64GetDatum(stream->subject),
            Int64GetDatum(stream->subject),
            Int64GetDatum(stream->placement),
            TimestampTzGetDatum(stream->starts_us - POSTGRES_EPOCH_US),
            interval_datum(stream->position_us),
            Int32GetDatum(stream->viewers),
            Int64GetDatum(stream->bytes_sent),
            Int64GetDatum(stream->memory),
            Int64GetDatum(stream->late_units),
            Int64GetDatum(stream->subject),
        };
        bool nulls[lengthof(values)] = {
            stream->kind != BOOKING_REQUEST, stream->kind != BOOKING_PROGRAM,
            stream->kind != BOOKING_CHANNEL, [10] = stream->kind != BOOKING_RECORDING};

        add_row(fcinfo, values, nulls);
    }
    PG_RETURN_VOID();
}

Datum reel_disk_status(PG_FUNCTION_ARGS)
{
    const Board *board = current_board();

    InitMaterializedSRF(fcinfo, 0);
    for (int i = 0; i < board->disk_count; i++)
    {
        const DiskStatus *status = &board->disks[i].status;
        Datum values[] = {
            Int32GetDatum(board->disks[i].volume),
            interval_datum(status->sweep_us),
            interval_datum(status->longest_sweep_us),
            Int64GetDatum(status->reads),
            Int64GetDatum(status->bytes_read),
            Int64GetDatum(status->overruns),
            BoolGetDatum(!status->health.is_slow),
            BoolGetDatum(status->direct),
            BoolGetDatum(status->io_uring),
            CStringGetTextDatum(volume_strerror(status->error)),
        };
        bool nulls[lengthof(values)] = {[lengthof(values) - 1] = status->error == 0};

        add_row(fcinfo, values, nulls);
    }
    PG_RETURN_VOID();
}

Datum reel_round_times(PG_FUNCTION_ARGS)
{
    const Board *board = current_board();
    const RoundTime *time;

    InitMaterializedSRF(fcinfo, 0);
    for (int i = 0; i < board->disk_count; i++)
        for (int age = 0; (time = health_round(&board->disks[i].status.health, age)) != NULL; age++)
        {
            Datum values[] = {
                Int32GetDatum(board->disks[i].volume),     Int64GetDatum(time->round),
                interval_datum(time->measured_us),         interval_datum(time->modelled_us),
                BoolGetDatum(round_keeps_to_model(*time)),
            };

            add_row(fcinfo, values, NULL);
        }
    PG_RETURN_VOID();
}

Datum reel_pool_status(PG_FUNCTION_ARGS)
{
    const Board *board = current_board();
    Datum values[] = {Int64GetDatum(board->pool_used), Int64GetDatum(board->pool_peak)};

    return result_row(fcinfo, values, NULL);
}

Datum reel_streamer_status(PG_FUNCTION_ARGS)
{
    const Board *board = current_board();
    Datum values[] = {
        Int32GetDatum(board->connection_count),
        interval_datum(board->rounds_behind * ROUND_US),
        Int64GetDatum(board->totals.bytes_sent),
        Int64GetDatum(board->totals.late_units),
        Int64GetDatum(board->totals.late_writes),
        Int64GetDatum(board->totals.late_rounds),
        Int64GetDatum(board->totals.refused_connections),
        Int64GetDatum(board->totals.refused_viewers),
        Int64GetDatum(board->totals.evicted_viewers),
        Int64GetDatum(board->totals.stragglers),
    };

    return result_row(fcinfo, values, NULL);
}

Datum reel_worker_status(PG_FUNCTION_ARGS)
{
    InitMaterializedSRF(fcinfo, 0);
    for (Worker worker = 0; worker < WORKER_COUNT; worker++)
    {
        Datum values[] = {
            CStringGetTextDatum(worker_name(worker)),
            BoolGetDatum(!RecoveryInProgress() || worker_runs_on_standby(worker)),
            BoolGetDatum(shared_exists() && shared_worker_is_running(worker)),
        };

        add_row(fcinfo, values, NULL);
    }
    PG_RETURN_VOID();
}
