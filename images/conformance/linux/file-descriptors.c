// Descriptor numbers, their flags and their limits.
#include "../support/newer-calls.h"
#include "../support/proc.h"
#include "../support/scratch.h"
#include <sys/ioctl.h>
#include <sys/socket.h>

static bool is_open(int fd)
{
    return fcntl(fd, F_GETFD) != -1;
}

CASE(the_lowest_free_number_is_given)
{
    OK(close_range(3, ~0U, 0));
    CHECK_EQ(fcntl(1, F_DUPFD, 5), 5);
    CHECK_EQ(dup(1), 3);
    CHECK_EQ(dup(1), 4);
    CHECK_EQ(dup(1), 6);
    OK(close(4));
    CHECK_FAILS(close(4), EBADF);
    CHECK_EQ(open("/dev/null", O_RDONLY), 4);
}

CASE(close_on_exec_belongs_to_the_descriptor)
{
    int fd = OK(open("/dev/null", O_RDONLY | O_CLOEXEC));
    CHECK_EQ(dup2(fd, fd), fd);
    CHECK_EQ(fcntl(fd, F_GETFD), FD_CLOEXEC);
    CHECK_FAILS(dup3(fd, fd, 0), EINVAL);
    OK(dup2(fd, 20));
    OK(dup3(fd, 21, O_CLOEXEC));
    OK(ioctl(OK(dup2(fd, 22)), FIOCLEX));
    OK(close_range(OK(dup2(fd, 23)), 23, CLOSE_RANGE_CLOEXEC));
    CHECK_EQ(fcntl(fd, F_DUPFD_CLOEXEC, 24), 24);
    exec_case("only_the_unmarked_one_is_left", 0);
}

AFTER_EXEC(only_the_unmarked_one_is_left)
{
    for (int fd = 20; fd <= 24; fd++)
        CHECK_EQ(is_open(fd), fd == 20);
}

CASE(status_flags_belong_to_the_open_file)
{
    const int mask = O_ACCMODE | O_APPEND | O_NONBLOCK | O_TRUNC;
    int fd = OK(open("/dev/null", O_WRONLY | O_TRUNC));
    int copy = OK(dup(fd));
    OK(fcntl(fd, F_SETFL, O_RDWR | O_APPEND));
    OK(ioctl(fd, FIONBIO, &(int){1}));
    CHECK_EQ(fcntl(copy, F_GETFL) & mask, O_WRONLY | O_APPEND | O_NONBLOCK);
    CHECK_FAILS(fcntl(fd, 9999), EINVAL);
}

CASE(at_the_limit_nothing_is_created)
{
    enter_scratch();
    IN_CHILD {
        OK(close_range(3, ~0U, 0));
        set_limit(RLIMIT_NOFILE, 4);
        int ends[2];
        CHECK_FAILS(pipe(ends), EMFILE);
        CHECK_EQ(dup(1), 3);
        CHECK_FAILS(creat("file", 0600), EMFILE);
        CHECK_FAILS(dup2(1, 4), EBADF);
        CHECK_FAILS(fcntl(1, F_DUPFD, 4), EINVAL);
    }
    CHECK_FAILS(access("file", F_OK), ENOENT);
}

CASE(the_system_limit_binds_all_but_root)
{
    needs_root();
    skip_unless(in_pagelab(), "a machine of its own");
    unsigned long old_limit = read_number("/proc/sys/fs/file-max");
    // The count includes the file that it is read from.
    write_number("/proc/sys/fs/file-max", read_number("/proc/sys/fs/file-nr"));
    IN_CHILD {
        drop_root();
        OK(open("/dev/null", O_RDONLY));
        CHECK_FAILS(open("/dev/null", O_RDONLY), ENFILE);
    }
    OK(open("/dev/null", O_RDONLY));
    OK(open("/dev/null", O_RDONLY));
    write_number("/proc/sys/fs/file-max", old_limit);
}

static int change_what_is_shared(void *unused)
{
    (void)unused;
    dup2(1, 20);
    umask(077);
    return 0;
}

CASE(clone_shares_descriptors_and_folders_separately)
{
    char *stack = map_private(64 * KIB) + 64 * KIB;
    CHECK_EQ(wait_for(OK(clone(change_what_is_shared, stack, CLONE_FS | SIGCHLD, NULL))), 0);
    CHECK(!is_open(20));
    CHECK_EQ(umask(022), 077);
    CHECK_EQ(wait_for(OK(clone(change_what_is_shared, stack, CLONE_FILES | SIGCHLD, NULL))), 0);
    CHECK(is_open(20));
    CHECK_EQ(umask(022), 022);
}

CASE(socket_calls_fail_cleanly)
{
    CHECK_FAILS(listen(OK(open("/dev/null", O_RDONLY)), 1), ENOTSOCK);
    CHECK_FAILS(listen(99, 1), EBADF);
    if (in_pagelab())
        CHECK_FAILS(socket(AF_INET, SOCK_STREAM, 0), EAFNOSUPPORT);
}
