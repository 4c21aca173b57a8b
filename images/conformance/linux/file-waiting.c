// FIFOs, socket pairs, eventfd and epoll, and how signals end a wait.
#include "../support/scratch.h"
#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

static volatile sig_atomic_t caught;

static void note_signal(int signal)
{
    caught = signal;
}

static void catch_without_restart(int signal)
{
    OK(sigaction(signal, &(struct sigaction){.sa_handler = note_signal}, NULL));
}

static int watch(int epoll, int operation, int fd, uint32_t events)
{
    return epoll_ctl(epoll, operation, fd, &(struct epoll_event){events, {.fd = fd}});
}

// The descriptor of the next event, or -1 if there is none now.
static int next_event(int epoll)
{
    struct epoll_event event;
    return OK(epoll_wait(epoll, &event, 1, 0)) ? event.data.fd : -1;
}

CASE(opening_a_fifo_waits_for_the_other_side)
{
    enter_scratch();
    OK(mkfifo("fifo", 0600));
    CHECK_FAILS(open("fifo", O_WRONLY | O_NONBLOCK), ENXIO);
    struct peer peer = fork_peer();
    if (peer.pid == 0) {
        CHECK_TEXT(contents("fifo"), "hello");
        _exit(0);
    }
    await_sleep(peer.pid);
    // A reader counts from the moment that it waits, and wakes even if the writer has left.
    int fd = OK(open("fifo", O_WRONLY | O_NONBLOCK));
    CHECK_EQ(write(fd, "hello", 5), 5);
    close(fd);
    join(peer);
}

CASE(an_interrupted_open_leaves_no_reader_behind)
{
    enter_scratch();
    OK(mkfifo("fifo", 0600));
    catch_without_restart(SIGUSR1);
    struct peer peer = fork_peer();
    if (peer.pid == 0) {
        CHECK_FAILS(open("fifo", O_RDONLY), EINTR);
        CHECK_FAILS(open("fifo", O_WRONLY | O_NONBLOCK), ENXIO);
        _exit(0);
    }
    await_sleep(peer.pid);
    OK(kill(peer.pid, SIGUSR1));
    join(peer);
}

CASE(a_fifo_hangs_up_only_after_a_writer_has_come)
{
    enter_scratch();
    OK(mkfifo("fifo", 0600));
    struct pollfd reader = {OK(open("fifo", O_RDONLY | O_NONBLOCK)), POLLIN, 0};
    CHECK_EQ(poll(&reader, 1, 0), 0);
    close(OK(open("fifo", O_WRONLY)));
    CHECK_EQ(poll(&reader, 1, 0), 1);
    CHECK_EQ(reader.revents, POLLHUP);
}

CASE(an_interrupted_write_reports_what_it_wrote)
{
    int ends[2];
    OK(pipe(ends));
    CHECK_EQ(fcntl(ends[0], F_SETPIPE_SZ, PAGE + 1), 2 * PAGE);
    catch_without_restart(SIGUSR1);
    struct peer peer = fork_peer();
    if (peer.pid == 0) {
        CHECK_EQ(write(ends[1], map_private(3 * PAGE), 3 * PAGE), 2 * PAGE);
        _exit(0);
    }
    await_sleep(peer.pid);
    OK(kill(peer.pid, SIGUSR1));
    join(peer);
    int unread;
    OK(ioctl(ends[0], FIONREAD, &unread));
    CHECK_EQ(unread, 2 * PAGE);
    CHECK_FAILS(fcntl(ends[0], F_SETPIPE_SZ, PAGE), EBUSY);
}

CASE(ppoll_unblocks_a_signal_only_while_it_waits)
{
    sigset_t blocked;
    sigset_t none;
    sigemptyset(&none);
    sigemptyset(&blocked);
    sigaddset(&blocked, SIGUSR1);
    OK(sigprocmask(SIG_SETMASK, &blocked, NULL));
    catch_without_restart(SIGUSR1);
    raise(SIGUSR1);
    CHECK_FAILS(ppoll(NULL, 0, NULL, &none), EINTR);
    CHECK_EQ(caught, SIGUSR1);
    OK(sigprocmask(SIG_SETMASK, NULL, &blocked));
    CHECK(sigismember(&blocked, SIGUSR1));
}

CASE(select_counts_down_and_clears_its_sets)
{
    int ends[2];
    OK(pipe(ends));
    fd_set readable;
    FD_ZERO(&readable);
    FD_SET(ends[0], &readable);
    struct timeval limit = {0, 2000};
    CHECK_EQ(syscall(SYS_select, ends[0] + 1, &readable, NULL, NULL, &limit), 0);
    CHECK_EQ(limit.tv_usec, 0);
    CHECK(!FD_ISSET(ends[0], &readable));
    FD_SET(40, &readable);
    CHECK_FAILS(select(41, &readable, NULL, NULL, &limit), EBADF);
}

CASE(an_eventfd_adds_up_or_counts_down)
{
    eventfd_t value;
    int sum = OK(eventfd(2, EFD_NONBLOCK));
    OK(eventfd_write(sum, 3));
    OK(eventfd_read(sum, &value));
    CHECK_EQ(value, 5);
    CHECK_FAILS(eventfd_read(sum, &value), EAGAIN);
    CHECK_FAILS(eventfd_write(sum, UINT64_MAX), EINVAL);
    OK(eventfd_write(sum, UINT64_MAX - 1));
    CHECK_FAILS(eventfd_write(sum, 1), EAGAIN);
    CHECK_FAILS(read(sum, &value, 4), EINVAL);
    OK(eventfd_read(OK(eventfd(2, EFD_SEMAPHORE)), &value));
    CHECK_EQ(value, 1);
}

CASE(epoll_reports_a_level_an_edge_or_once)
{
    int epoll = OK(epoll_create1(0));
    int fd = OK(eventfd(1, 0));
    OK(watch(epoll, EPOLL_CTL_ADD, fd, EPOLLIN));
    CHECK_EQ(next_event(epoll), fd);
    CHECK_EQ(next_event(epoll), fd);

    OK(watch(epoll, EPOLL_CTL_MOD, fd, EPOLLIN | EPOLLET));
    CHECK_EQ(next_event(epoll), fd);
    CHECK_EQ(next_event(epoll), -1);
    OK(eventfd_write(fd, 1));
    CHECK_EQ(next_event(epoll), fd);

    OK(watch(epoll, EPOLL_CTL_MOD, fd, EPOLLIN | EPOLLONESHOT));
    CHECK_EQ(next_event(epoll), fd);
    OK(eventfd_write(fd, 1));
    CHECK_EQ(next_event(epoll), -1);
}

CASE(epoll_takes_turns_and_forgets_closed_files)
{
    int epoll = OK(epoll_create1(0));
    int first = OK(eventfd(1, 0));
    int second = OK(eventfd(1, 0));
    OK(watch(epoll, EPOLL_CTL_ADD, first, EPOLLIN));
    OK(watch(epoll, EPOLL_CTL_ADD, second, EPOLLIN));
    CHECK_EQ(next_event(epoll) + next_event(epoll), first + second);
    close(first);
    OK(epoll_ctl(epoll, EPOLL_CTL_DEL, second, NULL));
    CHECK_EQ(next_event(epoll), -1);
}

CASE(epoll_refuses_what_it_cannot_watch)
{
    int outer = OK(epoll_create1(0));
    int inner = OK(epoll_create1(0));
    CHECK_FAILS(watch(outer, EPOLL_CTL_ADD, new_file(0), EPOLLIN), EPERM);
    CHECK_FAILS(watch(outer, EPOLL_CTL_ADD, outer, EPOLLIN), EINVAL);
    CHECK_FAILS(watch(outer, EPOLL_CTL_MOD, inner, EPOLLIN), ENOENT);
    OK(watch(outer, EPOLL_CTL_ADD, inner, EPOLLIN));
    CHECK_FAILS(watch(outer, EPOLL_CTL_ADD, inner, EPOLLIN), EEXIST);
    CHECK_FAILS(watch(inner, EPOLL_CTL_ADD, outer, EPOLLIN), ELOOP);
}

CASE(a_write_wakes_a_wait_through_nested_instances)
{
    int outer = OK(epoll_create1(0));
    int inner = OK(epoll_create1(0));
    int fd = OK(eventfd(0, 0));
    OK(watch(outer, EPOLL_CTL_ADD, inner, EPOLLIN));
    OK(watch(inner, EPOLL_CTL_ADD, fd, EPOLLIN));
    struct peer peer = fork_peer();
    if (peer.pid == 0) {
        struct epoll_event event;
        CHECK_EQ(epoll_wait(outer, &event, 1, -1), 1);
        CHECK_EQ(event.data.fd, inner);
        _exit(0);
    }
    await_sleep(peer.pid);
    OK(eventfd_write(fd, 1));
    join(peer);
}

CASE(a_socket_pair_carries_data_both_ways_until_it_is_shut_down)
{
    int ends[2];
    char text[8] = {0};
    OK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
    CHECK_FAILS(recv(ends[0], text, sizeof text, MSG_DONTWAIT), EAGAIN);
    CHECK_EQ(write(ends[0], "pi", 2), 2);
    CHECK_EQ(send(ends[0], "ng", 2, 0), 2);
    OK(shutdown(ends[0], SHUT_WR));
    CHECK_FAILS(send(ends[0], "x", 1, MSG_NOSIGNAL), EPIPE);
    CHECK_EQ(read(ends[1], text, sizeof text), 4);
    CHECK_EQ(read(ends[1], text, sizeof text), 0);

    struct pollfd other = {ends[1], POLLIN | POLLOUT | POLLRDHUP, 0};
    OK(poll(&other, 1, 0));
    CHECK_EQ(other.revents, POLLIN | POLLOUT | POLLRDHUP);
    CHECK_EQ(write(ends[1], "o", 1), 1);
    CHECK_EQ(recv(ends[0], text + 1, 1, 0), 1);
    CHECK_TEXT(text, "pong");
    close(ends[0]);
    OK(poll(&other, 1, 0));
    CHECK(other.revents & POLLHUP);
}

CASE(packets_keep_their_bounds)
{
    int pairs[2][2];
    OK(socketpair(AF_UNIX, SOCK_SEQPACKET, 0, pairs[0]));
    OK(pipe2(pairs[1], O_DIRECT));
    for (size_t i = 0; i < COUNT(pairs); i++) {
        char text[8] = {0};
        CHECK_EQ(write(pairs[i][1], "abc", 3), 3);
        CHECK_EQ(write(pairs[i][1], "de", 2), 2);
        CHECK_EQ(write(pairs[i][1], "f", 1), 1);
        CHECK_EQ(read(pairs[i][0], text, 1), 1);
        CHECK_EQ(read(pairs[i][0], text, sizeof text), 2);
        CHECK_TEXT(text, "de");
    }
}
