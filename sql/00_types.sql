\echo Use "CREATE EXTENSION pg_reel" to load this file. \quit

CREATE TYPE reel.disk_model AS (transfer_rate bigint, seek interval, latency interval);
COMMENT ON TYPE reel.disk_model IS
    'A read costs latency, plus seek times the fraction of the disk crossed, plus its transfer.';
