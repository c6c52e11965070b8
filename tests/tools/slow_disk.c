/*
 * Slow disks, as a FUSE file system in memory. It shares no code with the server.
 *
 *     slow_disk MOUNTPOINT COMMAND...
 *
 * mounts it, runs the command, and ends as that does. Each folder made in the mount point is a
 * disk, on which the folder's files lie end to end, oldest first. A disk serves one request at a
 * time, in the order of arrival. A request costs the latency, the seek to it and its transfer; one
 * that begins where the last one ended costs only its transfer, since FUSE splits large ones.
 *
 * Two files of each disk cost nothing. One command at a time is written to "control":
 *
 *     model RATE SEEK LATENCY   bits a second; seconds to cross the disk; seconds for each request
 *     curve CYLINDERS           seek as in Eq. 2 of Ghandeharizadeh, Kim and Shahabi; 0 for a line
 *     size BYTES                the length of the disk, if that is more than its files take
 *     run                       serve at the cost that the model gives
 *     rush                      serve at once, as a new disk does
 *     stall                     hold every request that has not begun
 *     fail                      answer EIO
 *
 * "log" has a line for each request served: the epoch seconds at which it began and ended, "read"
 * or "write", its offset in the file, its size, its errno or 0, and the file's name.
 */
#define FUSE_USE_VERSION 35

#include <errno.h>
#include <fuse3/fuse_lowlevel.h>
#include <math.h>
#include <poll.h>
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/queue.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

/* A request that comes this soon after an answer was only waiting for it. */
#define TURNAROUND_SECONDS 0.002

/* The kernel's limit on requests in flight covers all disks, and a stalled one must not use it up.
 */
#define MOST_IN_FLIGHT 4096

#define NAME_CACHE_SECONDS 3600
#define COULD_NOT_RUN 125

typedef struct Disk Disk;

/* A file or a folder. Its address is its inode number, so it is never freed. */
typedef struct Node
{
    char *name;
    Disk *disk; /* that it is, or lies on; NULL for the root */
    int fd;     /* of its bytes; -1 for a folder */
    struct stat attributes;
    TAILQ_HEAD(, Node) children;
    TAILQ_ENTRY(Node) siblings;
} Node;

typedef struct Request
{
    fuse_req_t handle;
    Node *file;
    bool writes;
    off_t offset;
    size_t size;
    double arrived;
    STAILQ_ENTRY(Request) link;
    char bytes[];
} Request;

typedef enum State
{
    RUSH,
    RUN,
    STALL,
    FAIL,
    STATE_COUNT
} State;

struct Disk
{
    Node *folder, *control, *log;
    State state;
    double rate, seek, latency, cylinders, least_bytes;

    STAILQ_HEAD(, Request) queue;
    bool busy;          /* with the first request of the queue */
    double began, ends; /* of that request, or of the last one */
    double answered;
    off_t head;
};

static Node root = {
    .fd = -1,
    .attributes = {.st_ino = FUSE_ROOT_ID, .st_mode = S_IFDIR | 0777, .st_nlink = 2},
    .children = TAILQ_HEAD_INITIALIZER(root.children)};

static _Noreturn void give_up(const char *what)
{
    perror(what);
    exit(COULD_NOT_RUN);
}

static void *allocate(size_t size)
{
    void *memory = calloc(1, size);

    if (memory == NULL)
        give_up("calloc");
    return memory;
}

static double now(void)
{
    struct timespec time;

    clock_gettime(CLOCK_REALTIME, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static off_t size_of(const Node *node)
{
    return node->fd < 0 ? 0 : lseek(node->fd, 0, SEEK_END);
}

static bool costs_nothing(const Node *file)
{
    return file == file->disk->control || file == file->disk->log;
}

/* Where a file begins on its disk. With no file, where the last one ends. */
static off_t start_of(const Disk *disk, const Node *file)
{
    off_t start = 0;

    for (Node *node = TAILQ_FIRST(&disk->folder->children); node != NULL && node != file;
         node = TAILQ_NEXT(node, siblings))
        start += costs_nothing(node) ? 0 : size_of(node);
    return start;
}

static double seek_seconds(const Disk *disk, off_t distance)
{
    double length = fmax(disk->least_bytes, start_of(disk, NULL));
    double fraction = distance < length ? distance / length : 1;
    double crossed = floor(fraction * disk->cylinders);

    if (disk->cylinders == 0)
        return fraction * disk->seek;
    if (crossed == 0)
        return 0;
    return (crossed < 383 ? 3.24 + 0.4 * sqrt(crossed) : 8 + 0.008 * crossed) / 1000;
}

/*
 * A request that follows straight on another begins when that one was due to end, and not when it
 * came. So the time that FUSE and the scheduler take does not add up over a run of requests.
 */
static void begin(Disk *disk, const Request *request)
{
    off_t position = start_of(disk, request->file) + request->offset;
    bool follows = request->arrived < disk->answered + TURNAROUND_SECONDS;

    disk->began = disk->ends = follows && disk->state == RUN ? disk->ends : now();
    if (disk->state == RUN)
    {
        disk->ends += request->size * 8 / disk->rate;
        if (position != disk->head)
            disk->ends += disk->latency + seek_seconds(disk, labs(position - disk->head));
    }
    disk->head = position + (off_t)request->size;
    disk->busy = true;
}

static void answer_read(fuse_req_t handle, const Node *file, size_t size, off_t offset)
{
    struct fuse_bufvec bytes = FUSE_BUFVEC_INIT(size);

    bytes.buf[0].flags = FUSE_BUF_IS_FD | FUSE_BUF_FD_SEEK;
    bytes.buf[0].fd = file->fd;
    bytes.buf[0].pos = offset;
    fuse_reply_data(handle, &bytes, FUSE_BUF_NO_SPLICE);
}

/* The log comes first, so that whoever has an answer can find it there. */
static void finish(Disk *disk, Request *request)
{
    int error = disk->state == FAIL ? EIO : 0;

    if (error == 0 && request->writes &&
        pwrite(request->file->fd, request->bytes, request->size, request->offset) < 0)
        error = errno;
    dprintf(disk->log->fd, "%.6f %.6f %s %lld %zu %d %s\n", disk->began, disk->ends,
            request->writes ? "write" : "read", (long long)request->offset, request->size, error,
            request->file->name);

    if (error != 0)
        fuse_reply_err(request->handle, error);
    else if (request->writes)
        fuse_reply_write(request->handle, request->size);
    else
        answer_read(request->handle, request->file, request->size, request->offset);
    disk->answered = now();
    disk->busy = false;
    STAILQ_REMOVE_HEAD(&disk->queue, link);
    free(request);
}

/* Answers what is due, and returns when more will be. */
static double turn(Disk *disk)
{
    while (!STAILQ_EMPTY(&disk->queue) && (disk->busy || disk->state != STALL))
    {
        if (!disk->busy)
            begin(disk, STAILQ_FIRST(&disk->queue));
        if (disk->ends > now())
            return disk->ends;
        finish(disk, STAILQ_FIRST(&disk->queue));
    }
    return INFINITY;
}

/* `bytes` is NULL for a read. */
static void enqueue(fuse_req_t handle, Node *file, const char *bytes, size_t size, off_t offset)
{
    Request *request = allocate(sizeof(Request) + (bytes != NULL ? size : 0));

    *request = (Request){handle, file, bytes != NULL, offset, size, now(), {NULL}};
    if (bytes != NULL)
        memcpy(request->bytes, bytes, size);
    STAILQ_INSERT_TAIL(&file->disk->queue, request, link);
}

static bool change_state(Disk *disk, const char *word)
{
    static const char *const names[STATE_COUNT] = {"rush", "run", "stall", "fail"};

    for (State state = 0; state < STATE_COUNT; state++)
    {
        if (strcmp(word, names[state]) != 0 || (state == RUN && disk->rate == 0))
            continue;
        /* Time lost in a stall is not made up. */
        if (!disk->busy)
            disk->ends = now();
        disk->state = state;
        return true;
    }
    return false;
}

static bool obey(Disk *disk, const char *command)
{
    char word[8] = "";
    double values[3];
    int count = sscanf(command, "%7s %lf %lf %lf", word, &values[0], &values[1], &values[2]) - 1;

    if (count == 3 && strcmp(word, "model") == 0 && values[0] > 0)
    {
        disk->rate = values[0];
        disk->seek = values[1];
        disk->latency = values[2];
    }
    else if (count == 1 && strcmp(word, "curve") == 0)
        disk->cylinders = values[0];
    else if (count == 1 && strcmp(word, "size") == 0)
        disk->least_bytes = values[0];
    else
        return count == 0 && change_state(disk, word);
    return true;
}

static Node *node_of(fuse_ino_t inode)
{
    return inode == FUSE_ROOT_ID ? &root : (Node *)(uintptr_t)inode;
}

static Node *find_child(fuse_ino_t parent, const char *name)
{
    Node *child = TAILQ_FIRST(&node_of(parent)->children);

    while (child != NULL && strcmp(child->name, name) != 0)
        child = TAILQ_NEXT(child, siblings);
    return child;
}

static Node *add_node(fuse_req_t handle, Node *parent, const char *name, mode_t mode)
{
    Node *node = allocate(sizeof(Node));

    node->name = memcpy(allocate(strlen(name) + 1), name, strlen(name) + 1);
    node->disk = parent->disk;
    node->fd = S_ISDIR(mode) ? -1 : memfd_create("slow_disk", MFD_CLOEXEC);
    if (!S_ISDIR(mode) && node->fd < 0)
        give_up("memfd_create");
    node->attributes = (struct stat){.st_ino = (uintptr_t)node,
                                     .st_mode = mode,
                                     .st_nlink = 1,
                                     .st_uid = fuse_req_ctx(handle)->uid,
                                     .st_gid = fuse_req_ctx(handle)->gid};
    TAILQ_INIT(&node->children);
    TAILQ_INSERT_TAIL(&parent->children, node, siblings);
    return node;
}

static struct fuse_entry_param *entry_of(const Node *node)
{
    static struct fuse_entry_param entry = {.entry_timeout = NAME_CACHE_SECONDS};

    entry.ino = node->attributes.st_ino;
    entry.attr = node->attributes;
    entry.attr.st_size = size_of(node);
    return &entry;
}

static void on_init(void *unused, struct fuse_conn_info *connection)
{
    connection->max_background = connection->congestion_threshold = MOST_IN_FLIGHT;
    connection->want &= ~FUSE_CAP_ATOMIC_O_TRUNC;
}

static void on_lookup(fuse_req_t handle, fuse_ino_t parent, const char *name)
{
    Node *node = find_child(parent, name);

    if (node == NULL)
        fuse_reply_err(handle, ENOENT);
    else
        fuse_reply_entry(handle, entry_of(node));
}

static void on_getattr(fuse_req_t handle, fuse_ino_t inode, struct fuse_file_info *opening)
{
    fuse_reply_attr(handle, &entry_of(node_of(inode))->attr, 0);
}

static void on_setattr(fuse_req_t handle, fuse_ino_t inode, struct stat *attributes, int which,
                       struct fuse_file_info *opening)
{
    if ((which & FUSE_SET_ATTR_SIZE) && ftruncate(node_of(inode)->fd, attributes->st_size) != 0)
        fuse_reply_err(handle, errno);
    else
        on_getattr(handle, inode, opening);
}

static void on_mkdir(fuse_req_t handle, fuse_ino_t parent, const char *name, mode_t mode)
{
    Disk *disk;

    if (parent != FUSE_ROOT_ID)
    {
        fuse_reply_err(handle, EPERM);
        return;
    }
    disk = allocate(sizeof(Disk));
    STAILQ_INIT(&disk->queue);
    disk->folder = add_node(handle, &root, name, S_IFDIR | mode);
    disk->folder->disk = disk;
    disk->control = add_node(handle, disk->folder, "control", S_IFREG | 0200);
    disk->log = add_node(handle, disk->folder, "log", S_IFREG | 0400);
    fuse_reply_entry(handle, entry_of(disk->folder));
}

static void on_create(fuse_req_t handle, fuse_ino_t parent, const char *name, mode_t mode,
                      struct fuse_file_info *opening)
{
    if (parent == FUSE_ROOT_ID)
        fuse_reply_err(handle, EPERM);
    else
        fuse_reply_create(handle, entry_of(add_node(handle, node_of(parent), name, mode)), opening);
}

static void on_unlink(fuse_req_t handle, fuse_ino_t parent, const char *name)
{
    Node *file = find_child(parent, name);

    if (file != NULL)
        TAILQ_REMOVE(&node_of(parent)->children, file, siblings);
    fuse_reply_err(handle, file != NULL ? 0 : ENOENT);
}

/* Other files go through the page cache unless they are opened with O_DIRECT, as anywhere. */
static void on_open(fuse_req_t handle, fuse_ino_t inode, struct fuse_file_info *opening)
{
    opening->direct_io = costs_nothing(node_of(inode));
    fuse_reply_open(handle, opening);
}

static void on_read(fuse_req_t handle, fuse_ino_t inode, size_t size, off_t offset,
                    struct fuse_file_info *opening)
{
    if (costs_nothing(node_of(inode)))
        answer_read(handle, node_of(inode), size, offset);
    else
        enqueue(handle, node_of(inode), NULL, size, offset);
}

static void on_write(fuse_req_t handle, fuse_ino_t inode, const char *bytes, size_t size,
                     off_t offset, struct fuse_file_info *opening)
{
    Node *file = node_of(inode);
    char command[128] = "";

    if (!costs_nothing(file))
    {
        enqueue(handle, file, bytes, size, offset);
        return;
    }
    memcpy(command, bytes, size < sizeof(command) ? size : 0);
    if (file == file->disk->control && obey(file->disk, command))
        fuse_reply_write(handle, size);
    else
        fuse_reply_err(handle, EINVAL);
}

/* The memory is taken only as it is written. */
static void on_fallocate(fuse_req_t handle, fuse_ino_t inode, int mode, off_t offset, off_t size,
                         struct fuse_file_info *opening)
{
    Node *file = node_of(inode);

    if (mode != 0)
        fuse_reply_err(handle, EOPNOTSUPP);
    else if (offset + size > size_of(file) && ftruncate(file->fd, offset + size) != 0)
        fuse_reply_err(handle, errno);
    else
        fuse_reply_err(handle, 0);
}

static struct fuse_session *mount_disks(char *program, const char *mount_point)
{
    static const struct fuse_lowlevel_ops operations = {.init = on_init,
                                                        .lookup = on_lookup,
                                                        .getattr = on_getattr,
                                                        .setattr = on_setattr,
                                                        .mkdir = on_mkdir,
                                                        .create = on_create,
                                                        .unlink = on_unlink,
                                                        .open = on_open,
                                                        .read = on_read,
                                                        .write = on_write,
                                                        .fallocate = on_fallocate};
    char *options[] = {program, "-o", "allow_other"};
    struct fuse_args arguments = FUSE_ARGS_INIT(3, options);
    struct fuse_session *session =
        fuse_session_new(&arguments, &operations, sizeof(operations), NULL);

    if (session == NULL || fuse_session_mount(session, mount_point) != 0)
        exit(COULD_NOT_RUN);
    return session;
}

static struct timespec turn_all(void)
{
    double due = now() + 1;
    double wait;
    Node *folder;

    TAILQ_FOREACH (folder, &root.children, siblings)
    {
        due = fmin(due, turn(folder->disk));
    }
    wait = fmax(due - now(), 0);
    return (struct timespec){(time_t)wait, (long)(fmod(wait, 1) * 1e9)};
}

static void serve_until_exit(struct fuse_session *session, pid_t child)
{
    struct pollfd events[] = {{fuse_session_fd(session), POLLIN, 0},
                              {(int)syscall(SYS_pidfd_open, child, 0), POLLIN, 0}};
    struct fuse_buf message = {0};

    if (events[1].fd < 0)
        give_up("pidfd_open");
    /* A real disk does not wait for a CPU. Without the privilege, this one has to. */
    (void)sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){.sched_priority = 1});
    (void)fcntl(events[0].fd, F_SETFL, O_NONBLOCK);

    while (events[1].revents == 0 && !fuse_session_exited(session))
    {
        struct timespec wait = turn_all();

        if (ppoll(events, 2, &wait, NULL) > 0 && fuse_session_receive_buf(session, &message) > 0)
            fuse_session_process_buf(session, &message);
    }
    free(message.mem);
}

int main(int count, char **arguments)
{
    struct fuse_session *session;
    pid_t child;
    int status;

    if (count < 3)
    {
        fprintf(stderr, "usage: %s MOUNTPOINT COMMAND...\n", arguments[0]);
        return COULD_NOT_RUN;
    }
    session = mount_disks(arguments[0], arguments[1]);
    child = fork();
    if (child < 0)
        give_up("fork");
    if (child == 0)
    {
        close(fuse_session_fd(session));
        execvp(arguments[2], arguments + 2);
        give_up(arguments[2]);
    }

    serve_until_exit(session, child);
    fuse_session_unmount(session);
    fuse_session_destroy(session);
    if (waitpid(child, &status, 0) < 0)
        give_up("waitpid");
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}
