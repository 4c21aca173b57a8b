// Record locks and flock.
#include "../support/scratch.h"
#include <sys/file.h>

static int open_again(void)
{
    return OK(open("file", O_RDWR | O_CREAT, 0600));
}

static int lock(int fd, int command, short type, off_t start, off_t len)
{
    return fcntl(fd, command, &(struct flock){.l_type = type, .l_start = start, .l_len = len});
}

// The lock that covers byte `at`. An OFD query sees this process's own POSIX locks too.
static struct flock lock_at(int fd, off_t at)
{
    struct flock query = {.l_type = F_WRLCK, .l_start = at, .l_len = 1};
    OK(fcntl(fd, F_OFD_GETLK, &query));
    return query;
}

#define CHECK_LOCK(fd, at, type, start, len)                                                       \
    do {                                                                                           \
        CHECK_EQ(lock_at(fd, at).l_type, type);                                                    \
        CHECK_EQ(lock_at(fd, at).l_start, start);                                                  \
        CHECK_EQ(lock_at(fd, at).l_len, len);                                                      \
    } while (0)

static void do_nothing(int signal)
{
    (void)signal;
}

CASE(ranges_split_and_merge)
{
    enter_scratch();
    int fd = open_again();
    OK(lock(fd, F_SETLK, F_WRLCK, 10, 0));
    OK(lock(fd, F_SETLK, F_RDLCK, 30, -10));
    CHECK_LOCK(fd, 10, F_WRLCK, 10, 10);
    CHECK_LOCK(fd, 25, F_RDLCK, 20, 10);
    CHECK_LOCK(fd, 99, F_WRLCK, 30, 0);
    OK(lock(fd, F_SETLK, F_WRLCK, 20, 10));
    CHECK_LOCK(fd, 25, F_WRLCK, 10, 0);
    CHECK_EQ(lock_at(fd, 25).l_pid, getpid());
    OK(lock(fd, F_SETLK, F_UNLCK, 0, 15));
    CHECK_EQ(lock_at(fd, 14).l_type, F_UNLCK);
    CHECK_LOCK(fd, 15, F_WRLCK, 15, 0);
}

CASE(bad_requests)
{
    enter_scratch();
    int fd = open_again();
    CHECK_FAILS(lock(fd, F_SETLK, F_WRLCK, -1, 1), EINVAL);
    CHECK_FAILS(lock(fd, F_SETLK, F_WRLCK, 1, -2), EINVAL);
    CHECK_FAILS(lock(fd, F_SETLK, F_WRLCK, INT64_MAX, 2), EOVERFLOW);
    CHECK_FAILS(lock(fd, F_SETLK, 7, 0, 1), EINVAL);
    CHECK_FAILS(lock(fd, F_GETLK, F_UNLCK, 0, 1), EINVAL);
    CHECK_FAILS(fcntl(fd, F_OFD_SETLK, &(struct flock){.l_pid = 1}), EINVAL);
    CHECK_FAILS(lock(OK(open("file", O_RDONLY)), F_SETLK, F_WRLCK, 0, 1), EBADF);
    CHECK_FAILS(flock(fd, LOCK_SH | LOCK_EX), EINVAL);
}

CASE(any_close_ends_posix_locks_and_only_the_last_ends_ofd_locks)
{
    enter_scratch();
    int observer = open_again();
    int fd = open_again();
    int copy = OK(dup(fd));
    OK(lock(fd, F_SETLK, F_WRLCK, 0, 1));
    OK(lock(fd, F_OFD_SETLK, F_WRLCK, 1, 1));
    CHECK_FAILS(lock(fd, F_SETLK, F_RDLCK, 1, 1), EAGAIN);
    close(fd);
    CHECK_EQ(lock_at(observer, 0).l_type, F_UNLCK);
    CHECK_EQ(lock_at(observer, 1).l_pid, -1);
    close(copy);
    CHECK_EQ(lock_at(observer, 1).l_type, F_UNLCK);
}

CASE(flock_and_record_locks_ignore_each_other)
{
    enter_scratch();
    int first = open_again();
    int second = open_again();
    OK(lock(first, F_OFD_SETLK, F_WRLCK, 0, 0));
    OK(flock(second, LOCK_SH | LOCK_NB));
    OK(flock(first, LOCK_SH | LOCK_NB));
    CHECK_FAILS(flock(first, LOCK_EX | LOCK_NB), EWOULDBLOCK);
    OK(flock(second, LOCK_UN));
    OK(flock(first, LOCK_EX | LOCK_NB));
}

CASE(waiting_in_a_circle_is_refused)
{
    enter_scratch();
    int fd = open_again();
    OK(lock(fd, F_SETLK, F_WRLCK, 0, 1));
    struct peer peer = fork_peer();
    if (peer.pid == 0) {
        OK(lock(fd, F_SETLK, F_WRLCK, 1, 1));
        tell(peer, 0);
        OK(lock(fd, F_SETLKW, F_WRLCK, 0, 1));
        _exit(0);
    }
    hear(peer);
    await_sleep(peer.pid);
    CHECK_FAILS(lock(fd, F_SETLKW, F_WRLCK, 1, 1), EDEADLK);
    OK(lock(fd, F_SETLK, F_UNLCK, 0, 1));
    // The peer's exit gives up its locks.
    OK(lock(fd, F_SETLKW, F_WRLCK, 1, 1));
    join(peer);
}

CASE(a_signal_ends_the_wait)
{
    enter_scratch();
    int fd = open_again();
    OK(lock(fd, F_SETLK, F_WRLCK, 0, 0));
    OK(sigaction(SIGUSR1, &(struct sigaction){.sa_handler = do_nothing}, NULL));
    struct peer peer = fork_peer();
    if (peer.pid == 0) {
        CHECK_FAILS(lock(fd, F_SETLKW, F_RDLCK, 0, 1), EINTR);
        _exit(0);
    }
    await_sleep(peer.pid);
    OK(kill(peer.pid, SIGUSR1));
    join(peer);
}
