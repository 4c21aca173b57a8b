// Reading, writing, seeking and copying.
#include "../support/newer-calls.h"
#include "../support/scratch.h"
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#include <sys/uio.h>

static int open_with_text(const char *path, const char *text)
{
    write_file(path, text);
    return OK(open(path, O_RDWR));
}

CASE(vectors_scatter_and_gather)
{
    enter_scratch();
    int fd = open_with_text("file", "");
    CHECK_EQ(writev(fd, (struct iovec[]){{"ab", 2}, {NULL, 0}, {"cde", 3}}, 3), 5);
    char first[2] = {0};
    char second[8] = {0};
    CHECK_EQ(preadv(fd, (struct iovec[]){{first, 1}, {second, 7}}, 2, 1), 4);
    CHECK_TEXT(first, "b");
    CHECK_TEXT(second, "cde");
    CHECK_EQ(lseek(fd, 0, SEEK_CUR), 5);
    CHECK_EQ(pwritev2(fd, &(struct iovec){"!", 1}, 1, 0, RWF_APPEND), 1);
    CHECK_TEXT(contents("file"), "abcde!");

    CHECK_FAILS(syscall(SYS_readv, fd, second, IOV_MAX + 1), EINVAL);
    CHECK_FAILS(readv(fd, (struct iovec[]){{first, 1}, {second, -1}}, 2), EINVAL);
    CHECK_FAILS(preadv2(fd, &(struct iovec){first, 1}, 1, 0, 1 << 30), EOPNOTSUPP);
}

CASE(a_fault_cuts_a_transfer_short)
{
    enter_scratch();
    int fd = open_with_text("file", "");
    char *memory = map_private(PAGE);
    memset(memory, 'x', PAGE);
    CHECK_FAILS(write(fd, memory + PAGE, 1), EFAULT);
    CHECK_EQ(stat_of(fd).st_size, 0);
    CHECK_EQ(write(fd, memory, 2 * PAGE), PAGE);
    CHECK_EQ(write(fd, memory, PAGE), PAGE);
    CHECK_EQ(pread(fd, memory, 2 * PAGE, 0), PAGE);
    CHECK_FAILS(pread(fd, memory + PAGE, 1, 0), EFAULT);
    CHECK_EQ(pread(fd, memory + PAGE, 1, 2 * PAGE), 0);
}

CASE(writing_past_the_end_leaves_zeroes)
{
    enter_scratch();
    int fd = open_with_text("file", "abcdef");
    OK(ftruncate(fd, 2));
    CHECK_EQ(lseek(fd, 3 * PAGE, SEEK_END), 3 * PAGE + 2);
    CHECK_EQ(stat_of(fd).st_size, 2);
    CHECK_EQ(write(fd, "z", 1), 1);
    CHECK_EQ(stat_of(fd).st_size, 3 * PAGE + 3);
    CHECK_EQ(byte_at(fd, 2), 0);
    CHECK_EQ(byte_at(fd, PAGE), 0);
    CHECK_EQ(byte_at(fd, 3 * PAGE + 2), 'z');
}

CASE(offsets_stay_within_off_t)
{
    enter_scratch();
    int fd = open_with_text("file", "abc");
    char bytes[2];
    CHECK_FAILS(lseek(fd, -4, SEEK_END), EINVAL);
    CHECK_FAILS(lseek(fd, INT64_MAX, SEEK_END), EINVAL);
    CHECK_FAILS(lseek(fd, 0, 5), EINVAL);
    CHECK_FAILS(pread(fd, bytes, 1, -1), EINVAL);
    CHECK_FAILS(pread(fd, bytes, 2, INT64_MAX), EINVAL);
    CHECK_FAILS(ftruncate(fd, -1), EINVAL);
    int unread;
    OK(lseek(fd, 1, SEEK_SET));
    OK(ioctl(fd, FIONREAD, &unread));
    CHECK_EQ(unread, 2);
}

CASE(the_open_mode_binds_each_call)
{
    enter_scratch();
    write_file("file", "abc");
    int reader = OK(open("file", O_RDONLY));
    int writer = OK(open("file", O_WRONLY));
    char byte;
    CHECK_FAILS(write(reader, "x", 1), EBADF);
    CHECK_FAILS(read(writer, &byte, 1), EBADF);
    CHECK_FAILS(ftruncate(reader, 0), EINVAL);
    put_byte(writer, 0, 'A');
    OK(fsync(reader));
    CHECK_EQ(byte_at(reader, 0), 'A');
}

CASE(the_size_limit_shortens_a_write_and_then_signals)
{
    enter_scratch();
    int fd = open_with_text("file", "");
    IN_CHILD_KILLED_BY(SIGXFSZ) {
        set_limit(RLIMIT_FSIZE, 4);
        CHECK_EQ(write(fd, "abcdef", 6), 4);
        signal(SIGXFSZ, SIG_IGN);
        CHECK_FAILS(write(fd, "e", 1), EFBIG);
        signal(SIGXFSZ, SIG_DFL);
        OK(ftruncate(fd, 5));
    }
    CHECK_TEXT(contents("file"), "abcd");
}

CASE(copies_use_the_given_offset_or_move_the_files_own)
{
    enter_scratch();
    int from = open_with_text("from", "0123456789");
    int to = open_with_text("to", "");
    off_t offset = 7;
    CHECK_EQ(sendfile(to, from, &offset, 100), 3);
    CHECK_EQ(offset, 10);
    CHECK_EQ(sendfile(to, from, NULL, 2), 2);
    CHECK_EQ(copy_file_range(from, NULL, to, NULL, 2, 0), 2);
    CHECK_TEXT(contents("to"), "7890123");
    CHECK_FAILS(copy_file_range(from, &(off_t){0}, from, &(off_t){1}, 2, 0), EINVAL);
    int appender = OK(open("to", O_WRONLY | O_APPEND));
    CHECK_FAILS(copy_file_range(from, NULL, appender, NULL, 1, 0), EBADF);
}

CASE(splice_goes_through_a_pipe)
{
    enter_scratch();
    int from = open_with_text("from", "0123456789");
    int to = open_with_text("to", "");
    int ends[2];
    OK(pipe(ends));
    CHECK_FAILS(splice(from, NULL, to, NULL, 1, 0), EINVAL);
    CHECK_FAILS(splice(ends[0], NULL, to, NULL, 1, SPLICE_F_NONBLOCK), EAGAIN);
    CHECK_EQ(splice(from, &(off_t){4}, ends[1], NULL, 100, 0), 6);
    CHECK_EQ(splice(ends[0], NULL, to, NULL, 2, 0), 2);
    CHECK_EQ(splice(ends[0], NULL, to, NULL, 100, 0), 4);
    CHECK_TEXT(contents("to"), "456789");
}

CASE(devices_full_and_random)
{
    int full = OK(open("/dev/full", O_RDWR));
    CHECK_FAILS(write(full, "x", 1), ENOSPC);
    CHECK_EQ(byte_at(full, 0), 0);
    CHECK_FAILS(ioctl(full, TIOCGWINSZ, &(struct winsize){0}), ENOTTY);
    CHECK_FAILS(fsync(full), EINVAL);
    uint64_t words[2];
    CHECK_EQ(read(OK(open("/dev/urandom", O_RDONLY)), words, sizeof words), sizeof words);
    CHECK_NE(words[0], words[1]);
}
