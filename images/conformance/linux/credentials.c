// User and group IDs, and the permissions that follow from them.
#include "../support/files.h"
#include "../support/proc.h"
#include "../support/process.h"

CASE(seteuid_can_be_undone_and_setuid_cannot)
{
    needs_root();
    OK(seteuid(NOBODY));
    CHECK_EQ(getuid(), 0);
    CHECK_EQ(effective_capabilities(), 0);
    OK(seteuid(0));
    CHECK_NE(effective_capabilities(), 0);
    OK(setuid(NOBODY));
    CHECK_FAILS(seteuid(0), EPERM);
    CHECK_FAILS(setgid(1), EPERM);
    CHECK_FAILS(setgroups(0, NULL), EPERM);
}

CASE(a_user_may_shuffle_the_three_ids)
{
    needs_root();
    OK(setresuid(1, 2, 3));
    OK(setresuid(3, -1, 1));
    uid_t real;
    uid_t effective;
    uid_t saved;
    OK(getresuid(&real, &effective, &saved));
    CHECK(real == 3 && effective == 2 && saved == 1);
    CHECK_FAILS(setresuid(4, -1, -1), EPERM);
}

CASE(a_supplementary_group_grants_access)
{
    needs_root();
    int fd = new_file(0);
    OK(fchown(fd, 1, 77));
    OK(fchmod(fd, 0040));
    OK(open(file_name(), O_RDWR));
    IN_CHILD {
        OK(setgroups(1, (gid_t[]){77}));
        OK(setuid(NOBODY));
        OK(open(file_name(), O_RDONLY));
        CHECK_FAILS(open(file_name(), O_WRONLY), EACCES);
        CHECK_FAILS(fchmod(fd, 0666), EPERM);
        CHECK_FAILS(fchown(fd, NOBODY, -1), EPERM);
        CHECK_FAILS(unlink(file_name()), EPERM);
    }
}

CASE(a_folder_must_be_searchable_and_writable)
{
    drop_root();
    OK(mkdir(file_name(), 0500));
    int folder = OK(open(file_name(), O_RDONLY | O_DIRECTORY));
    CHECK_FAILS(openat(folder, "new", O_RDWR | O_CREAT, 0600), EACCES);
    CHECK_FAILS(openat(folder, "absent", O_RDONLY), ENOENT);
    OK(fchmod(folder, 0600));
    CHECK_FAILS(openat(folder, "absent", O_RDONLY), EACCES);
}

CASE(root_and_nobody_are_known)
{
    const char *users = read_text("/etc/passwd");
    CHECK(strstr(users, "root:x:0:0:"));
    CHECK(strstr(users, "nobody:x:65534:"));
}
