// Permissions, owners and times.
#include "../support/scratch.h"
#include <sys/sysmacros.h>
#include <sys/time.h>
#include <utime.h>

#define OTHER_GROUP 4242

static mode_t permissions_of(const char *path)
{
    return lstat_of(path).st_mode & 07777;
}

CASE(only_the_first_matching_class_counts)
{
    needs_root();
    enter_scratch();
    write_file("mine", "");
    write_file("ours", "");
    OK(chown("mine", NOBODY, NOBODY));
    OK(chown("ours", 0, OTHER_GROUP));
    OK(chmod("mine", 0077));
    OK(chmod("ours", 0046));
    IN_CHILD {
        OK(setgroups(1, (gid_t[]){OTHER_GROUP}));
        OK(setuid(NOBODY));
        CHECK_FAILS(open("mine", O_RDONLY), EACCES);
        OK(open("ours", O_RDONLY));
        CHECK_FAILS(open("ours", O_WRONLY), EACCES);
        CHECK_FAILS(open("ours", O_RDONLY | O_TRUNC), EACCES);
        CHECK_FAILS(open("ours", O_RDONLY | O_NOATIME), EPERM);
    }
}

CASE(root_passes_every_check_but_execution)
{
    needs_root();
    enter_scratch();
    write_file("file", "");
    OK(chmod("file", 0));
    OK(access("file", R_OK | W_OK));
    CHECK_FAILS(access("file", X_OK), EACCES);
    OK(chmod("file", 0001));
    OK(access("file", X_OK));
}

CASE(access_asks_for_the_real_user)
{
    needs_root();
    enter_scratch();
    write_file("file", "");
    IN_CHILD {
        OK(setreuid(NOBODY, 0));
        CHECK_FAILS(access("file", W_OK), EACCES);
        OK(syscall(SYS_faccessat2, AT_FDCWD, "file", W_OK, AT_EACCESS));
        CHECK_FAILS(access("file", 8), EINVAL);
    }
}

CASE(folders_guard_searching_listing_and_changing_apart)
{
    enter_scratch();
    IN_CHILD {
        drop_root();
        OK(mkdir("folder", 0700));
        write_file("folder/file", "");
        OK(chmod("folder", 0100));
        OK(access("folder/file", R_OK));
        CHECK_FAILS(open("folder", O_RDONLY), EACCES);
        CHECK_FAILS(unlink("folder/file"), EACCES);
        CHECK_FAILS(mkdir("folder/new", 0700), EACCES);
        CHECK_FAILS(mkdir("folder/file", 0700), EEXIST);
        OK(chmod("folder", 0600));
        CHECK_FAILS(access("folder/missing", F_OK), EACCES);
        CHECK_FAILS(chdir("folder"), EACCES);
        OK(chmod("folder", 0700));
    }
}

CASE(a_sticky_folder_protects_the_files_of_others)
{
    needs_root();
    enter_scratch();
    OK(chmod(".", 01777));
    write_file("roots", "");
    IN_CHILD {
        drop_root();
        write_file("mine", "");
        CHECK_FAILS(unlink("roots"), EPERM);
        CHECK_FAILS(rename("mine", "roots"), EPERM);
        OK(unlink("mine"));
    }
}

CASE(a_set_group_id_folder_hands_down_its_group)
{
    needs_root();
    enter_scratch();
    OK(chown(".", -1, OTHER_GROUP));
    OK(chmod(".", 02777));
    IN_CHILD {
        drop_root();
        OK(mkdir("folder", 0755));
        OK(creat("file", 02755));
    }
    CHECK_EQ(lstat_of("file").st_uid, NOBODY);
    CHECK_EQ(lstat_of("file").st_gid, OTHER_GROUP);
    CHECK_EQ(permissions_of("file"), 0755);
    CHECK_EQ(permissions_of("folder"), 02755);
}

CASE(only_root_gives_files_away)
{
    needs_root();
    enter_scratch();
    write_file("roots", "");
    IN_CHILD {
        drop_root();
        write_file("mine", "");
        OK(chown("mine", NOBODY, NOBODY));
        CHECK_FAILS(chown("mine", 0, -1), EPERM);
        CHECK_FAILS(chown("mine", -1, OTHER_GROUP), EPERM);
        CHECK_FAILS(chmod("roots", 0666), EPERM);
        CHECK_FAILS(mknod("device", S_IFCHR | 0600, makedev(1, 3)), EPERM);
    }
}

CASE(set_id_bits_do_not_survive_a_write_or_a_new_owner)
{
    needs_root();
    enter_scratch();
    write_file("file", "");
    OK(chmod("file", 06777));
    IN_CHILD {
        drop_root();
        put_byte(OK(open("file", O_WRONLY)), 0, 'x');
    }
    CHECK_EQ(permissions_of("file"), 0777);
    OK(chmod("file", 06766));
    OK(chown("file", NOBODY, -1));
    CHECK_EQ(permissions_of("file"), 02766);
}

CASE(each_call_sets_times_with_its_own_precision)
{
    enter_scratch();
    write_file("file", "");
    OK(syscall(SYS_utime, "file", &(struct utimbuf){1, 2}));
    CHECK_EQ(lstat_of("file").st_mtime, 2);
    OK(syscall(SYS_utimes, "file", (struct timeval[]){{3, 4}, {5, 6}}));
    CHECK_EQ(lstat_of("file").st_mtim.tv_nsec, 6000);
    OK(utimensat(AT_FDCWD, "file", (struct timespec[]){{0, UTIME_OMIT}, {7, 8}}, 0));
    CHECK_EQ(lstat_of("file").st_atime, 3);
    CHECK_EQ(lstat_of("file").st_mtim.tv_nsec, 8);
    CHECK_FAILS(utimensat(AT_FDCWD, "file", (struct timespec[]){{0, -1}, {0, 0}}, 0), EINVAL);
    OK(utimensat(AT_FDCWD, "file", NULL, 0));
    CHECK_GE(lstat_of("file").st_mtime, LONG_AGO);
}

CASE(a_writer_may_touch_a_file_and_only_its_owner_may_date_it)
{
    needs_root();
    enter_scratch();
    write_file("open", "");
    write_file("closed", "");
    OK(chmod("open", 0666));
    IN_CHILD {
        drop_root();
        OK(utime("open", NULL));
        CHECK_FAILS(utime("closed", NULL), EACCES);
        CHECK_FAILS(utime("open", &(struct utimbuf){1, 2}), EPERM);
    }
}

CASE(a_new_name_dates_its_folder)
{
    enter_scratch();
    int folder = OK(open(".", O_RDONLY));
    backdate(folder);
    write_file("file", "");
    CHECK_NE(stat_of(folder).st_mtime, LONG_AGO);
    backdate(folder);
    write_file("file", "again");
    CHECK_EQ(stat_of(folder).st_mtime, LONG_AGO);
}

// musl 1.2 has no statx.
#ifdef STATX_BASIC_STATS
CASE(statx_agrees_with_stat)
{
    struct stat old = lstat_of("/dev/zero");
    struct statx new;
    OK(statx(AT_FDCWD, "/dev/zero", 0, STATX_BASIC_STATS, &new));
    CHECK_EQ(new.stx_mask & STATX_BASIC_STATS, STATX_BASIC_STATS);
    CHECK_EQ(new.stx_mode, old.st_mode);
    CHECK_EQ(new.stx_ino, old.st_ino);
    CHECK_EQ(new.stx_mtime.tv_nsec, old.st_mtim.tv_nsec);
    CHECK_EQ(makedev(new.stx_dev_major, new.stx_dev_minor), old.st_dev);
    CHECK_EQ(makedev(new.stx_rdev_major, new.stx_rdev_minor), makedev(1, 5));
    CHECK_FAILS(statx(AT_FDCWD, "/dev/zero", 1, STATX_BASIC_STATS, &new), EINVAL);
}
#endif
