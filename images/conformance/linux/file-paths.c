// How paths resolve, and what open does with each kind of name.
#include "../support/scratch.h"

CASE(each_name_on_the_way_must_be_a_folder)
{
    enter_scratch();
    write_file("file", "text");
    OK(mkdir("folder", 0755));
    CHECK_TEXT(contents(".//folder/./..///file"), "text");
    CHECK_FAILS(open("", O_RDONLY), ENOENT);
    CHECK_FAILS(open("missing/../file", O_RDONLY), ENOENT);
    CHECK_FAILS(open("file/name", O_RDONLY), ENOTDIR);
    CHECK_FAILS(open("file/.", O_RDONLY), ENOTDIR);
    CHECK_FAILS(open("file/", O_RDONLY), ENOTDIR);
    CHECK_FAILS(open("file", O_RDONLY | O_DIRECTORY), ENOTDIR);
    CHECK_EQ(lstat_of("/..").st_ino, lstat_of("/").st_ino);
}

CASE(names_and_paths_have_a_greatest_length)
{
    enter_scratch();
    static char path[PATH_MAX + 1];
    memset(path, 'n', NAME_MAX);
    OK(mkdir(path, 0755));
    path[NAME_MAX] = 'n';
    CHECK_FAILS(mkdir(path, 0755), ENAMETOOLONG);
    memset(path, '/', PATH_MAX - 1);
    OK(access(path, F_OK));
    path[PATH_MAX - 1] = '/';
    CHECK_FAILS(access(path, F_OK), ENAMETOOLONG);
}

CASE(a_path_may_end_at_the_edge_of_memory)
{
    char *end = map_private(PAGE) + PAGE;
    OK(access(memcpy(end - 5, "/tmp", 5), F_OK));
    CHECK_FAILS(access(memcpy(end - 4, "/tmp", 4), F_OK), EFAULT);
}

CASE(a_link_is_followed_from_its_own_folder)
{
    enter_scratch();
    OK(mkdir("a", 0755));
    OK(mkdir("a/b", 0755));
    write_file("a/file", "inner");
    OK(symlink("../file", "a/b/up"));
    OK(symlink("a/b", "down"));
    CHECK_TEXT(contents("down/up"), "inner");
    CHECK_TEXT(contents("down/../file"), "inner");
    CHECK_TEXT(link_target("down"), "a/b");
    CHECK_EQ(lstat_of("down").st_size, 3);
    CHECK(S_ISDIR(lstat_of("down/").st_mode));
    CHECK_FAILS(open("down/up", O_RDONLY | O_NOFOLLOW), ELOOP);
    char text[2];
    CHECK_EQ(readlink("down", text, sizeof text), 2);
    CHECK_FAILS(readlink("a", text, sizeof text), EINVAL);
}

CASE(forty_links_are_followed_and_no_more)
{
    enter_scratch();
    write_file("0", "end");
    for (int i = 1; i <= 41; i++) {
        char name[12];
        char target[12];
        snprintf(name, sizeof name, "%d", i);
        snprintf(target, sizeof target, "%d", i - 1);
        OK(symlink(target, name));
    }
    CHECK_TEXT(contents("40"), "end");
    CHECK_FAILS(open("41", O_RDONLY), ELOOP);
    OK(symlink("loop/loop", "loop"));
    CHECK_FAILS(open("loop", O_RDWR | O_CREAT, 0600), ELOOP);
}

CASE(o_creat_follows_a_dangling_link_unless_exclusive)
{
    enter_scratch();
    OK(symlink("target", "link"));
    CHECK_FAILS(open("link", O_WRONLY | O_CREAT | O_EXCL, 0600), EEXIST);
    write_file("link", "made");
    CHECK_TEXT(contents("target"), "made");
}

CASE(a_folder_opens_only_for_reading)
{
    enter_scratch();
    CHECK_FAILS(open(".", O_WRONLY), EISDIR);
    CHECK_FAILS(open(".", O_RDONLY | O_CREAT, 0600), EISDIR);
    CHECK_FAILS(open("new/", O_RDWR | O_CREAT, 0600), EISDIR);
    char byte;
    CHECK_FAILS(read(OK(open(".", O_RDONLY)), &byte, 1), EISDIR);
}

CASE(a_folder_descriptor_follows_its_folder)
{
    enter_scratch();
    OK(mkdir("old", 0755));
    write_file("old/file", "");
    int folder = OK(open("old", O_PATH));
    OK(rename("old", "new"));
    int file = OK(openat(folder, "file", O_RDONLY));
    CHECK_FAILS(openat(file, "name", O_RDONLY), ENOTDIR);
    CHECK_FAILS(openat(99, "file", O_RDONLY), EBADF);
    OK(openat(99, "/tmp", O_RDONLY));

    OK(fchdir(folder));
    char path[PATH_MAX];
    CHECK_TEXT(getcwd(path, sizeof path) + strlen(scratch_path), "/new");
    CHECK_FAILS(syscall(SYS_getcwd, path, 4), ERANGE);
}

CASE(a_removed_working_folder_takes_no_new_names)
{
    enter_scratch();
    OK(mkdir("gone", 0755));
    OK(chdir("gone"));
    OK(rmdir("../gone"));
    char path[PATH_MAX];
    CHECK_FAILS(syscall(SYS_getcwd, path, sizeof path), ENOENT);
    CHECK_FAILS(creat("file", 0600), ENOENT);
    OK(chdir(".."));
    CHECK_TEXT(getcwd(path, sizeof path), scratch_path);
}

CASE(o_path_names_a_file_without_opening_it)
{
    enter_scratch();
    OK(symlink("nowhere", "link"));
    int fd = OK(open("link", O_PATH | O_NOFOLLOW | O_RDWR));
    CHECK(S_ISLNK(stat_of(fd).st_mode));
    CHECK_EQ(fcntl(fd, F_GETFL), O_PATH | O_NOFOLLOW);
    char text[16];
    CHECK_EQ(readlinkat(fd, "", text, sizeof text), 7);
    CHECK_FAILS(read(fd, text, 1), EBADF);
    CHECK_FAILS(syscall(SYS_fchmod, fd, 0600), EBADF);
}

CASE(proc_reopens_a_file_that_has_no_name)
{
    enter_scratch();
    needs_local_files();
    write_file("file", "kept");
    OK(dup2(OK(open("file", O_RDONLY)), 20));
    OK(unlink("file"));
    CHECK_TEXT(link_target("/proc/self/fd/20") + strlen(scratch_path), "/file (deleted)");
    CHECK_TEXT(contents("/dev/fd/20"), "kept");
}

CASE(chroot_confines_absolute_paths_and_dot_dot)
{
    needs_root();
    enter_scratch();
    write_file("inside", "yes");
    OK(symlink("/../inside", "link"));
    IN_CHILD {
        OK(chroot("."));
        char path[8];
        CHECK_TEXT(getcwd(path, sizeof path), "/");
        CHECK_TEXT(contents("../../link"), "yes");
        CHECK_FAILS(access("/dev/null", F_OK), ENOENT);
    }
}

CASE(a_tree_may_be_deeper_than_any_path)
{
    enum { DEPTH = 3000 };
    enter_scratch();
    needs_local_files();
    for (int i = 0; i < DEPTH; i++) {
        OK(mkdir("d", 0755));
        OK(chdir("d"));
    }
    static char path[4 * DEPTH];
    CHECK_FAILS(syscall(SYS_getcwd, path, sizeof path), ENAMETOOLONG);
    // The descriptor keeps the whole chain of removed folders until it is closed.
    int deepest = OK(open(".", O_RDONLY));
    for (int i = 0; i < DEPTH; i++) {
        OK(chdir(".."));
        OK(rmdir("d"));
    }
    OK(close(deepest));
}
