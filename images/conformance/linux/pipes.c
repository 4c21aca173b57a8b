// Pipes, poll and descriptors.
#include "../support/files.h"
#include "../support/process.h"
#include <poll.h>
#include <sys/select.h>

static int events_of(int fd)
{
    struct pollfd wanted = {fd, POLLIN | POLLOUT, 0};
    OK(poll(&wanted, 1, 0));
    return wanted.revents;
}

CASE(a_write_larger_than_the_pipe_arrives_whole_and_in_order)
{
    char *memory = map_private(MIB);
    struct peer peer = fork_peer();
    if (peer.pid == 0) {
        stamp(memory, MIB, 1);
        CHECK_EQ(write(peer.to, memory, MIB), MIB);
        _exit(0);
    }
    size_t total = 0;
    for (ssize_t part; (part = OK(read(peer.from, memory + total, MIB - total))) > 0;)
        total += part;
    CHECK_EQ(total, MIB);
    CHECK_STAMPED(memory, MIB, 1);
    join(peer);
}

CASE(a_nonblocking_pipe_is_empty_then_full)
{
    int ends[2];
    char page[PAGE] = {0};
    OK(pipe2(ends, O_NONBLOCK));
    CHECK_FAILS(read(ends[0], page, 1), EAGAIN);
    for (int left = OK(fcntl(ends[1], F_GETPIPE_SZ)); left > 0; left -= PAGE)
        CHECK_EQ(write(ends[1], page, PAGE), PAGE);
    CHECK_FAILS(write(ends[1], page, 1), EAGAIN);
    CHECK_EQ(events_of(ends[1]), 0);
    CHECK_FAILS(lseek(ends[0], 0, SEEK_SET), ESPIPE);
}

CASE(writing_with_no_reader)
{
    int ends[2];
    OK(pipe(ends));
    close(ends[0]);
    IN_CHILD_KILLED_BY(SIGPIPE) write(ends[1], "x", 1);
    signal(SIGPIPE, SIG_IGN);
    CHECK_FAILS(write(ends[1], "x", 1), EPIPE);
    CHECK(events_of(ends[1]) & POLLERR);
}

CASE(poll_follows_the_state_of_a_pipe)
{
    int ends[2];
    OK(pipe(ends));
    CHECK_EQ(poll(&(struct pollfd){ends[0], POLLIN, 0}, 1, 1), 0);
    CHECK_EQ(events_of(ends[1]), POLLOUT);
    CHECK_EQ(write(ends[1], "x", 1), 1);
    CHECK_EQ(events_of(ends[0]), POLLIN);
    close(ends[1]);
    CHECK_EQ(events_of(ends[0]), POLLIN | POLLHUP);
    CHECK_EQ(events_of(ends[1]), POLLNVAL);
}

CASE(select_wakes_for_another_process)
{
    struct peer peer = fork_peer();
    if (peer.pid == 0) {
        usleep(1000);
        tell(peer, 0);
        _exit(0);
    }
    fd_set readable;
    FD_ZERO(&readable);
    FD_SET(peer.from, &readable);
    CHECK_EQ(select(peer.from + 1, &readable, NULL, NULL, NULL), 1);
    join(peer);
}

CASE(dup_and_fork_share_the_position)
{
    int fd = new_file(PAGE);
    OK(lseek(OK(dup(fd)), 5, SEEK_SET));
    IN_CHILD OK(lseek(fd, 5, SEEK_CUR));
    CHECK_EQ(lseek(fd, 0, SEEK_CUR), 10);
}
