// shm_open: each error of the manual.
#include "../support/files.h"
#include "../support/proc.h"
#include "../support/process.h"
#include <limits.h>

CASE(eacces_for_a_mode_that_is_not_granted)
{
    drop_root();
    int fd = new_object(PAGE);
    OK(fchmod(fd, 0400));
    OK(shm_open(object_name(), O_RDONLY, 0));
    CHECK_FAILS(shm_open(object_name(), O_RDWR, 0), EACCES);
    OK(fchmod(fd, 0200));
    CHECK_FAILS(shm_open(object_name(), O_RDONLY, 0), EACCES);
}

CASE(eacces_for_o_trunc_without_write_permission)
{
    drop_root();
    int fd = new_object(PAGE);
    OK(fchmod(fd, 0400));
    CHECK_FAILS(shm_open(object_name(), O_RDONLY | O_TRUNC, 0), EACCES);
    CHECK_EQ(stat_of(fd).st_size, PAGE);
}

CASE(eacces_for_another_users_object)
{
    needs_root();
    new_object(PAGE);
    IN_CHILD {
        drop_root();
        CHECK_FAILS(shm_open(object_name(), O_RDONLY, 0), EACCES);
    }
}

CASE(eexist)
{
    new_object(0);
    CHECK_FAILS(shm_open(object_name(), O_RDWR | O_CREAT | O_EXCL, 0600), EEXIST);
}

CASE(einval)
{
    CHECK_FAILS(shm_open("", O_RDWR | O_CREAT, 0600), EINVAL);
    CHECK_FAILS(shm_open("/", O_RDWR | O_CREAT, 0600), EINVAL);
    CHECK_FAILS(shm_open("/two/parts", O_RDWR | O_CREAT, 0600), EINVAL);
}

CASE(emfile)
{
    int lowest_free = OK(dup(2));
    close(lowest_free);
    set_limit(RLIMIT_NOFILE, lowest_free);
    CHECK_FAILS(shm_open(object_name(), O_RDWR | O_CREAT, 0600), EMFILE);
    CHECK_FAILS(shm_unlink(object_name()), ENOENT);
}

CASE(enametoolong)
{
    static char name[PATH_MAX + 2];
    memset(name, 'x', PATH_MAX + 1);
    CHECK_EQ(shm_open(name, O_RDWR | O_CREAT, 0600), -1);
    // Some versions of glibc refuse the name themselves, with EINVAL.
    CHECK(errno == ENAMETOOLONG || errno == EINVAL);

    memcpy(name, "/dev/shm/", 9);
    CHECK_FAILS(open(name, O_RDWR | O_CREAT, 0600), ENAMETOOLONG);
    name[9 + NAME_MAX + 1] = '\0';
    CHECK_FAILS(open(name, O_RDWR | O_CREAT, 0600), ENAMETOOLONG);
}

CASE(enfile)
{
    skip_unless(in_pagelab(), "a machine of its own");
    const char *limit = "/proc/sys/fs/file-max";
    unsigned long before = read_number(limit);
    write_number(limit, 32);
    IN_CHILD {
        drop_root();
        int fd = new_object(0);
        for (int opened = 0; opened < 32 && fd != -1; opened++)
            fd = shm_open(object_name(), O_RDWR, 0);
        CHECK_FAILS(fd, ENFILE);
        OK(shm_unlink(object_name()));
    }
    write_number(limit, before);
}

CASE(enoent)
{
    CHECK_FAILS(shm_open(object_name(), O_RDWR, 0), ENOENT);
}
