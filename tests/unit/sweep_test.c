/* Sweeps over a file whose every block begins with its own number, with io_uring and without. */
#include <limits.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <unistd.h>

#include "storage/disk/sweep.h"
#include "storage/disk/volume.h"
#include "tests/unit/scheduling_support.h"

#define BLOCKS (3 * IOV_MAX)

static struct
{
    Sweeper *sweeper;
    int fd;
    Mailbox mailbox;
    JobList reads;
    int waiting;
    int failed;
    int64_t last_start;
} disk;

static int set_up(void **wants_io_uring)
{
    seed_dice(NULL);
    disk.sweeper = sweeper_create(*(bool *)*wants_io_uring);
    disk.fd = memfd_create("volume", 0);
    disk.waiting = disk.failed = 0;
    STAILQ_INIT(&disk.reads);
    mailbox_init(&disk.mailbox, eventfd(0, 0));
    for (int64_t block = 0; block < BLOCKS; block++)
        if (pwrite(disk.fd, &block, sizeof(block), volume_file_offset(block * BLOCK_BYTES)) < 0)
            return -1;
    return ftruncate(disk.fd, volume_file_offset(BLOCKS * BLOCK_BYTES));
}

static int tear_down(void **state)
{
    sweeper_destroy(disk.sweeper);
    close(disk.fd);
    close(disk.mailbox.doorbell);
    return 0;
}

static void check_read(DiskJob *job)
{
    assert_true(job->start >= disk.last_start);
    disk.last_start = job->start;
    disk.waiting--;
    disk.failed += job->error != 0;
    for (int i = 0; i < job->part_count; i++)
    {
        if (job->error == 0)
            assert_int_equal(*(int64_t *)job->parts[i].iov_base, job->start / BLOCK_BYTES + i);
        free(job->parts[i].iov_base);
    }
    free(job);
}

/* Queues a read, with a part for each block. */
static DiskJob *add_read(int64_t first_block, int blocks)
{
    DiskJob *job = malloc(sizeof(DiskJob) + blocks * sizeof(struct iovec));

    *job = (DiskJob){.kind = JOB_READ,
                     .start = first_block * BLOCK_BYTES,
                     .size = (int64_t)blocks * BLOCK_BYTES,
                     .done = check_read,
                     .part_count = blocks};
    for (int i = 0; i < blocks; i++)
        job->parts[i] = (struct iovec){malloc(BLOCK_BYTES), BLOCK_BYTES};
    STAILQ_INSERT_TAIL(&disk.reads, job, link);
    disk.waiting++;
    return job;
}

/* Gives the number of contiguous reads. */
static int64_t sweep(void **wants_io_uring)
{
    bool had_io_uring = sweeper_uses_io_uring(disk.sweeper);
    int64_t count =
        sweeper_run(disk.sweeper, disk.fd, &disk.reads, roll(1, 200) * BLOCK_BYTES, &disk.mailbox);

    disk.last_start = 0;
    mailbox_deliver(&disk.mailbox);
    assert_int_equal(disk.waiting, 0);
    assert_int_equal(sweeper_uses_io_uring(disk.sweeper), had_io_uring);

    /* The kernel may forbid it. */
    if (*(bool *)*wants_io_uring && !had_io_uring)
        skip();
    return count;
}

static void reads_keep_their_order_and_those_that_touch_are_one(void **state)
{
    for (int trial = 0; trial < 20; trial++)
    {
        int64_t block = 0, runs = 0;

        for (int64_t left = roll(0, 200); left > 0; left--)
        {
            int gap = (int)roll(0, 1);
            int blocks = (int)roll(1, 4);

            runs += block == 0 || gap > 0;
            add_read(block + gap, blocks);
            block += gap + blocks;
        }
        assert_int_equal(sweep(state), runs);
        assert_int_equal(disk.failed, 0);
    }
}

static void several_streams_can_read_the_same_blocks(void **state)
{
    add_read(5, 2);
    add_read(5, 2);
    add_read(6, 3);
    assert_int_equal(sweep(state), 3);
    assert_int_equal(disk.failed, 0);
}

static void reads_may_have_more_parts_than_one_call_takes(void **state)
{
    add_read(0, IOV_MAX + 1);
    add_read(IOV_MAX + 1, IOV_MAX - 1);
    add_read(2 * IOV_MAX, 2);
    assert_int_equal(sweep(state), 3);
    assert_int_equal(disk.failed, 0);
}

static void a_read_that_fails_does_not_fail_its_neighbour(void **state)
{
    add_read(BLOCKS - 3, 2);
    add_read(BLOCKS - 1, 2);
    assert_int_equal(sweep(state), 1);
    assert_int_equal(disk.failed, 1);
}

static void a_write_takes_its_turn_among_the_reads(void **state)
{
    DiskJob *write;

    add_read(BLOCKS - 1, 1);
    write = add_read(BLOCKS, 1);
    write->kind = JOB_WRITE;
    memset(write->parts[0].iov_base, 0, BLOCK_BYTES);
    *(int64_t *)write->parts[0].iov_base = BLOCKS;
    add_read(BLOCKS, 1);
    assert_int_equal(sweep(state), 3);
    assert_int_equal(disk.failed, 0);
}

static void pieces_of_a_job_make_up_the_whole(void **state)
{
    for (int trial = 0; trial < 20; trial++)
    {
        int64_t blocks = roll(1, 40), first_block = roll(0, 100);
        int64_t split = roll(0, blocks) * BLOCK_BYTES;
        uint8_t *bytes = calloc(blocks, BLOCK_BYTES);
        DiskJob *job = malloc(sizeof(DiskJob) + 2 * sizeof(struct iovec));

        *job = (DiskJob){.kind = JOB_READ,
                         .start = first_block * BLOCK_BYTES,
                         .size = blocks * BLOCK_BYTES,
                         .part_count = 2};
        job->parts[0] = (struct iovec){bytes, split};
        job->parts[1] = (struct iovec){bytes + split, job->size - split};
        for (int64_t done = 0, more; done < blocks; done += more)
        {
            more = roll(1, blocks - done);
            run_job_piece(disk.fd, job, done * BLOCK_BYTES, more * BLOCK_BYTES);
            assert_int_equal(job->error, 0);
            for (int64_t block = 0; block < blocks; block++)
                assert_int_equal(*(int64_t *)(bytes + block * BLOCK_BYTES),
                                 block < done + more ? first_block + block : 0);
        }
        free(job);
        free(bytes);
    }
}

#define sweep_test(name, test, io_uring)                                                           \
    {                                                                                              \
        name, test, set_up, tear_down, &(bool)                                                     \
        {                                                                                          \
            io_uring                                                                               \
        }                                                                                          \
    }
#define both_ways(test) sweep_test(#test, test, false), sweep_test(#test "_by_io_uring", test, true)

int main(void)
{
    const struct CMUnitTest tests[] = {
        both_ways(reads_keep_their_order_and_those_that_touch_are_one),
        both_ways(several_streams_can_read_the_same_blocks),
        both_ways(reads_may_have_more_parts_than_one_call_takes),
        both_ways(a_write_takes_its_turn_among_the_reads),
        both_ways(a_read_that_fails_does_not_fail_its_neighbour),
        sweep_test("pieces_of_a_job_make_up_the_whole", pieces_of_a_job_make_up_the_whole, false),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
