/* Writers, over real TCP connections on loopback that their readers drain at random. */
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

#include "storage/disk/pool.h"
#include "storage/writers.h"
#include "tests/unit/scheduling_support.h"

#define CONNECTIONS 24
#define MESSAGE_BYTES (300 * 1024)
#define BODY_PARTS 5

typedef struct Connection
{
    int writing;
    int reading;
    size_t sent;
    size_t received;
} Connection;

static Connection connect_to_self(void)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof(address);
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    Connection connection = {.writing = socket(AF_INET, SOCK_STREAM, 0)};

    assert_int_equal(bind(listener, (struct sockaddr *)&address, size), 0);
    assert_int_equal(listen(listener, 1), 0);
    assert_int_equal(getsockname(listener, (struct sockaddr *)&address, &size), 0);
    setsockopt(connection.writing, SOL_SOCKET, SO_SNDBUF, &(int){32 * 1024}, sizeof(int));
    assert_int_equal(connect(connection.writing, (struct sockaddr *)&address, size), 0);
    connection.reading = accept(listener, NULL, NULL);
    fcntl(connection.writing, F_SETFL, O_NONBLOCK);
    close(listener);
    return connection;
}

/* What is left of a message, cut at random into an opening, a body and a closing. */
static Sending rest_of(const uint8_t *message, const Connection *connection)
{
    Sending sending = {
        .fd = connection->writing, .lends_body = roll(0, 1), .body_part_count = BODY_PARTS};
    int64_t at = (int64_t)connection->sent;

    for (int i = 0; i < BODY_PARTS + 2; i++)
    {
        int64_t size = roll(0, (MESSAGE_BYTES - at) / (i == 0 ? 100 : 2));

        if (i == BODY_PARTS + 1)
            size = MESSAGE_BYTES - at;
        sending.parts[i] = (struct iovec){(void *)(message + at), size};
        at += size;
    }
    return sending;
}

static bool receive_some(const uint8_t *message, Connection *connection)
{
    static uint8_t bytes[MESSAGE_BYTES];
    ssize_t count = recv(connection->reading, bytes, roll(1, MESSAGE_BYTES / 3), MSG_DONTWAIT);

    if (count > 0)
    {
        assert_memory_equal(bytes, message + connection->received, count);
        connection->received += count;
    }
    return connection->received == MESSAGE_BYTES;
}

static void each_reader_gets_its_bytes_once_and_in_order(void **state)
{
    static uint8_t messages[MESSAGE_BYTES + CONNECTIONS];
    static Sending batch[CONNECTIONS];
    Connection connections[CONNECTIONS];
    Writers *writers = writers_start(3);
    int short_count = 0;

    for (size_t i = 0; i < sizeof(messages); i++)
        messages[i] = roll(0, 255);
    for (int i = 0; i < CONNECTIONS; i++)
        connections[i] = connect_to_self();

    for (int done = 0; done < CONNECTIONS;)
    {
        for (int i = 0; i < CONNECTIONS; i++)
            batch[i] = rest_of(messages + i, &connections[i]);
        writers_run(writers, batch, CONNECTIONS);
        done = 0;
        for (int i = 0; i < CONNECTIONS; i++)
        {
            assert_int_equal(batch[i].error, 0);
            connections[i].sent += batch[i].sent;
            short_count += connections[i].sent < MESSAGE_BYTES;
            done += receive_some(messages + i, &connections[i]);
        }
    }

    assert_true(short_count >= CONNECTIONS);
    for (int i = 0; i < CONNECTIONS; i++)
    {
        assert_int_equal(connections[i].sent, MESSAGE_BYTES);
        close(connections[i].writing);
        close(connections[i].reading);
    }
    writers_stop(writers);
}

static Sending lending_of(PoolBuffer *buffer, int fd)
{
    return (Sending){.fd = fd,
                     .lends_body = true,
                     .body_part_count = 1,
                     .parts = {[1] = {buffer->pages[0], PAGE_BYTES}}};
}

static void a_page_that_the_kernel_holds_outlasts_its_buffer(void **state)
{
    Pool *pool = pool_create(PAGE_BYTES);
    PoolBuffer *buffer = pool_take(pool, PAGE_BYTES);
    Connection gone = connect_to_self(), slow = connect_to_self();
    Writers *writers = writers_start(1);
    Sending batch[] = {lending_of(buffer, gone.writing), lending_of(buffer, slow.writing)};
    uint8_t bytes[PAGE_BYTES];

    (void)signal(SIGPIPE, SIG_IGN);
    shutdown(gone.writing, SHUT_WR);
    memset(buffer->pages[0], 'a', PAGE_BYTES);
    assert_false(buffer_lend(buffer, PAGE_BYTES));
    assert_int_equal(buffer_lend(buffer, 100 * PAGE_BYTES), getpagesize() <= PAGE_BYTES);
    batch[1].lends_body = buffer_lend(buffer, 0);
    writers_run(writers, batch, 2);
    assert_int_equal(batch[0].error, EPIPE);
    assert_int_equal(batch[1].sent, PAGE_BYTES);

    pool_return(buffer);
    buffer = pool_take(pool, PAGE_BYTES);
    memset(buffer->pages[0], 'b', PAGE_BYTES);
    assert_int_equal(recv(slow.reading, bytes, PAGE_BYTES, MSG_WAITALL), PAGE_BYTES);
    assert_null(memchr(bytes, 'b', PAGE_BYTES));

    pool_return(buffer);
    pool_destroy(pool);
    writers_stop(writers);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scheduling_test(each_reader_gets_its_bytes_once_and_in_order),
        scheduling_test(a_page_that_the_kernel_holds_outlasts_its_buffer),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
