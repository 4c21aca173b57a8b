// The file calls that test harnesses lean on: folders, links, times, devices and locks.
#include "../support/files.h"
#include "../support/process.h"
#include <dirent.h>
#include <sys/file.h>

static struct flock write_lock(off_t start, off_t len)
{
    return (struct flock){.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = start, .l_len = len};
}

CASE(a_folder_holds_files_and_links)
{
    OK(mkdir(file_name(), 0700));
    OK(chdir(file_name()));
    int fd = OK(open("first", O_RDWR | O_CREAT, 0600));
    OK(link("first", "second"));
    OK(rename("first", "third"));
    OK(symlink("third", "pointer"));
    CHECK_EQ(stat_of(OK(open("pointer", O_RDONLY))).st_ino, stat_of(fd).st_ino);
    CHECK_EQ(stat_of(fd).st_nlink, 2);
    CHECK_FAILS(open("pointer", O_RDONLY | O_NOFOLLOW), ELOOP);
    CHECK_FAILS(open("third/below", O_RDONLY), ENOTDIR);
    CHECK_FAILS(rmdir(file_name()), ENOTEMPTY);

    int removed = 0;
    DIR *folder = opendir(".");
    for (struct dirent *entry; (entry = readdir(folder));)
        if (entry->d_type != DT_DIR)
            removed += unlink(entry->d_name) == 0;
    CHECK_EQ(removed, 3);
    OK(rmdir(file_name()));
}

CASE(writing_and_truncating_update_the_times)
{
    int fd = new_file(PAGE);
    backdate(fd);
    CHECK_EQ(stat_of(fd).st_mtime, LONG_AGO);
    put_byte(fd, 0, 'x');
    CHECK_NE(stat_of(fd).st_mtime, LONG_AGO);
    CHECK_EQ(stat_of(fd).st_atime, LONG_AGO);
    backdate(fd);
    OK(ftruncate(fd, 0));
    CHECK_NE(stat_of(fd).st_mtime, LONG_AGO);
}

CASE(o_append_writes_at_the_end)
{
    int fd = new_file(10);
    CHECK_EQ(write(OK(open(file_name(), O_WRONLY | O_APPEND)), "x", 1), 1);
    CHECK_EQ(byte_at(fd, 10), 'x');
}

CASE(dev_null_and_dev_zero)
{
    char bytes[] = "xxxx";
    int null = OK(open("/dev/null", O_RDWR));
    CHECK_EQ(write(null, bytes, 4), 4);
    CHECK_EQ(read(null, bytes, 4), 0);
    CHECK(S_ISCHR(stat_of(null).st_mode));
    CHECK_EQ(read(OK(open("/dev/zero", O_RDONLY)), bytes, 4), 4);
    CHECK_FILLED(bytes, 4, 0);
}

CASE(a_record_lock_belongs_to_its_process)
{
    int fd = new_file(PAGE);
    struct flock held = write_lock(10, 10);
    OK(fcntl(fd, F_SETLK, &held));
    IN_CHILD {
        struct flock overlapping = write_lock(19, 5);
        struct flock beside = write_lock(20, 5);
        CHECK_FAILS(fcntl(fd, F_SETLK, &overlapping), EAGAIN);
        OK(fcntl(fd, F_SETLK, &beside));
        OK(fcntl(fd, F_GETLK, &overlapping));
        CHECK_EQ(overlapping.l_pid, getppid());
        CHECK_EQ(overlapping.l_start, 10);
    }
    struct peer waiter = fork_peer();
    if (waiter.pid == 0) {
        tell(waiter, 0);
        OK(fcntl(fd, F_SETLKW, &held));
        _exit(0);
    }
    hear(waiter);
    close(OK(dup(fd)));
    join(waiter);
}

CASE(a_flock_belongs_to_its_open_file)
{
    int first = new_file(0);
    int second = OK(open(file_name(), O_RDONLY));
    OK(flock(first, LOCK_SH));
    OK(flock(second, LOCK_SH));
    CHECK_FAILS(flock(second, LOCK_EX | LOCK_NB), EWOULDBLOCK);
    close(first);
    OK(flock(second, LOCK_EX | LOCK_NB));
}
