-- Planning on the caller's own numbers. Nothing here touches a table or needs the preload.

CREATE TYPE reel.offer AS (id bigint, length interval, rate bigint, period interval);
COMMENT ON TYPE reel.offer IS
    'A clip of some length and rate (bits a second), to be shown once every period.';
COMMENT ON COLUMN reel.offer.id IS 'Any number, by which the result names it.';
COMMENT ON COLUMN reel.offer.length IS 'For how long the clip plays.';
COMMENT ON COLUMN reel.offer.rate IS 'In bits a second.';
COMMENT ON COLUMN reel.offer.period IS 'From the start of one showing to the start of the next.';

CREATE TYPE reel.task AS (id bigint, period int, value float8, subtasks int, size float8);
COMMENT ON TYPE reel.task IS
    'Work that recurs every period slots, in subtasks that each take the fraction size of a slot.';
COMMENT ON COLUMN reel.task.id IS 'Any number, by which the result names it.';
COMMENT ON COLUMN reel.task.period IS 'The slots after which it recurs.';
COMMENT ON COLUMN reel.task.value IS 'What placing it is worth.';
COMMENT ON COLUMN reel.task.subtasks IS 'How many slots it takes in each period.';
COMMENT ON COLUMN reel.task.size IS 'The fraction of a slot that each subtask takes.';

CREATE FUNCTION reel.pack_clips(
    offers reel.offer[],
    disks int,
    model reel.disk_model,
    capacity bigint DEFAULT NULL,
    round interval DEFAULT '1 s')
RETURNS TABLE (id bigint, disk int)
LANGUAGE c IMMUTABLE PARALLEL SAFE
AS 'MODULE_PATHNAME', 'reel_pack_clips';
COMMENT ON FUNCTION reel.pack_clips IS
    'The clips that PACKCLIPS puts on clustered disks of capacity bytes each, and their disks.';

CREATE FUNCTION reel.build_tree(tasks reel.task[], spacing int DEFAULT 1)
RETURNS TABLE (id bigint, slot int, path int[])
LANGUAGE c IMMUTABLE PARALLEL SAFE
AS 'MODULE_PATHNAME', 'reel_build_tree';
COMMENT ON FUNCTION reel.build_tree IS
    'The tasks that one scheduling tree takes, each with its first slot and its path.';

CREATE FUNCTION reel.plan_programs(
    offers reel.offer[],
    disks int,
    model reel.disk_model,
    layout text DEFAULT 'coarse',
    method text DEFAULT 'best',
    capacity bigint DEFAULT NULL,
    round interval DEFAULT '1 s',
    arrangement text DEFAULT 'matrix',
    share_idle_rounds boolean DEFAULT true,
    memory bigint DEFAULT NULL,
    network_rate bigint DEFAULT NULL)
RETURNS TABLE (id bigint, disk int, first_round bigint)
LANGUAGE c IMMUTABLE PARALLEL SAFE
AS 'MODULE_PATHNAME', 'reel_plan_programs';
COMMENT ON FUNCTION reel.plan_programs IS
    'The offers that a disk array can carry, with the disk and round of each one''s first read.';

CREATE FUNCTION reel.disks_needed(
    offers reel.offer[],
    model reel.disk_model,
    layout text DEFAULT 'coarse',
    method text DEFAULT 'best',
    capacity bigint DEFAULT NULL,
    round interval DEFAULT '1 s',
    arrangement text DEFAULT 'matrix',
    share_idle_rounds boolean DEFAULT true,
    memory bigint DEFAULT NULL,
    network_rate bigint DEFAULT NULL)
RETURNS int
LANGUAGE c IMMUTABLE PARALLEL SAFE
AS 'MODULE_PATHNAME', 'reel_disks_needed';
COMMENT ON FUNCTION reel.disks_needed IS
    'The fewest disks on which reel.plan_programs schedules every offer.';
