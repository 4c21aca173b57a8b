// Making, removing, renaming and listing names.
#include "../support/newer-calls.h"
#include "../support/scratch.h"
#include <dirent.h>

static int rename_with(const char *from, const char *to, unsigned flags)
{
    return syscall(SYS_renameat2, AT_FDCWD, from, AT_FDCWD, to, flags);
}

CASE(mkdir_and_rmdir_refuse_the_wrong_names)
{
    enter_scratch();
    OK(mkdir("folder/", 0777));
    CHECK_EQ(lstat_of("folder").st_mode, S_IFDIR | 0755);
    write_file("folder/file", "");
    OK(symlink("folder", "link"));
    CHECK_FAILS(mkdir("link", 0755), EEXIST);
    CHECK_FAILS(mkdir("folder/..", 0755), EEXIST);
    CHECK_FAILS(rmdir("folder"), ENOTEMPTY);
    CHECK_FAILS(rmdir("folder/file"), ENOTDIR);
    CHECK_FAILS(rmdir("link"), ENOTDIR);
    CHECK_FAILS(rmdir("folder/."), EINVAL);
    CHECK_FAILS(rmdir("folder/.."), ENOTEMPTY);
    CHECK_FAILS(unlink("folder"), EISDIR);
    CHECK_FAILS(unlink("folder/file/"), ENOTDIR);
    OK(unlink("folder/file"));
    OK(rmdir("folder"));
    CHECK_FAILS(rmdir("folder"), ENOENT);
}

CASE(hard_links_share_one_file)
{
    enter_scratch();
    write_file("first", "old");
    OK(link("first", "second"));
    CHECK_EQ(lstat_of("first").st_nlink, 2);
    CHECK_EQ(lstat_of("first").st_ino, lstat_of("second").st_ino);
    poke(map_file(OK(open("second", O_RDWR)), PAGE, MAP_SHARED), 'O');
    CHECK_TEXT(contents("first"), "Old");
    CHECK_FAILS(link("first", "second"), EEXIST);
    CHECK_FAILS(link(".", "third"), EPERM);
    CHECK_FAILS(link("first", "third/"), ENOENT);
    CHECK_FAILS(link("first", "/proc/third"), ENOENT);
    OK(rename("first", "second"));
    OK(unlink("first"));
    CHECK_EQ(lstat_of("second").st_nlink, 1);
}

CASE(an_open_file_outlives_its_name)
{
    enter_scratch();
    write_file("file", "old");
    int fd = OK(open("file", O_RDWR));
    OK(unlink("file"));
    write_file("file", "new");
    put_byte(fd, 3, '!');
    CHECK_EQ(byte_at(fd, 0), 'o');
    CHECK_EQ(stat_of(fd).st_size, 4);
    CHECK_EQ(stat_of(fd).st_nlink, 0);
    CHECK_TEXT(contents("file"), "new");
}

CASE(rename_replaces_a_file_by_a_file_and_a_folder_by_a_folder)
{
    enter_scratch();
    write_file("a", "A");
    write_file("b", "B");
    int replaced = OK(open("b", O_RDONLY));
    OK(rename("a", "b"));
    CHECK_TEXT(contents("b"), "A");
    CHECK_EQ(byte_at(replaced, 0), 'B');
    CHECK_FAILS(access("a", F_OK), ENOENT);

    OK(mkdir("full", 0755));
    OK(mkdir("full/inner", 0755));
    OK(mkdir("empty", 0755));
    CHECK_FAILS(rename("b", "empty"), EISDIR);
    CHECK_FAILS(rename("empty", "b"), ENOTDIR);
    CHECK_FAILS(rename("b", "c/"), ENOTDIR);
    CHECK_FAILS(rename("empty", "full"), ENOTEMPTY);
    CHECK_FAILS(rename("full", "full/inner/deeper"), EINVAL);
    CHECK_FAILS(rename("full/inner", "full"), ENOTEMPTY);
    CHECK_FAILS(rename("full/.", "other"), EBUSY);
    CHECK_FAILS(rename("b", "/proc/b"), EXDEV);
    CHECK_FAILS(rename_with("full", "empty", RENAME_NOREPLACE), EEXIST);
    OK(rename("full", "empty"));
    OK(access("empty/inner", F_OK));
}

CASE(rename_exchanges_any_two_names)
{
    enter_scratch();
    write_file("file", "text");
    OK(mkdir("outer", 0755));
    OK(mkdir("outer/folder", 0755));
    OK(rename_with("file", "outer/folder", RENAME_EXCHANGE));
    CHECK_TEXT(contents("outer/folder"), "text");
    CHECK_EQ(lstat_of("file/..").st_ino, lstat_of(".").st_ino);
    CHECK_FAILS(rename_with("file", "missing", RENAME_EXCHANGE), ENOENT);
    CHECK_FAILS(rename_with("file", "outer", RENAME_EXCHANGE | RENAME_NOREPLACE), EINVAL);
}

CASE(a_temporary_file_gets_a_name_only_if_asked)
{
    enter_scratch();
    needs_local_files();
    CHECK_FAILS(open(".", O_TMPFILE | O_RDONLY, 0600), EINVAL);
    OK(dup2(OK(open(".", O_TMPFILE | O_RDWR, 0600)), 20));
    OK(dup2(OK(open(".", O_TMPFILE | O_RDWR | O_EXCL, 0600)), 21));
    put_byte(20, 0, 'x');
    CHECK_EQ(stat_of(20).st_nlink, 0);
    OK(linkat(AT_FDCWD, "/proc/self/fd/20", AT_FDCWD, "kept", AT_SYMLINK_FOLLOW));
    CHECK_TEXT(contents("kept"), "x");
    CHECK_FAILS(linkat(AT_FDCWD, "/proc/self/fd/21", AT_FDCWD, "no", AT_SYMLINK_FOLLOW), ENOENT);
}

CASE(a_listing_gives_each_name_once_while_they_are_removed)
{
    enum { FILES = 300 };
    enter_scratch();
    for (int i = 0; i < FILES; i++) {
        char name[NAME_MAX];
        snprintf(name, sizeof name, "%0200d", i);
        write_file(name, "");
    }
    bool seen[FILES] = {false};
    int count = 0;
    DIR *folder = opendir(".");
    for (struct dirent *entry; (entry = readdir(folder)); count++) {
        CHECK_EQ(entry->d_type, entry->d_name[0] == '.' ? DT_DIR : DT_REG);
        if (entry->d_type == DT_REG) {
            CHECK(!seen[atoi(entry->d_name)]);
            seen[atoi(entry->d_name)] = true;
            CHECK_EQ(entry->d_ino, lstat_of(entry->d_name).st_ino);
            OK(unlink(entry->d_name));
        }
    }
    CHECK_EQ(count, FILES + 2);
}

CASE(a_listing_can_be_resumed_and_rewound)
{
    enter_scratch();
    write_file("one", "");
    write_file("two", "");
    DIR *folder = opendir(".");
    for (int i = 0; i < 3; i++)
        CHECK(readdir(folder));
    long mark = telldir(folder);
    char *last = strdup(readdir(folder)->d_name);
    CHECK(!readdir(folder));
    seekdir(folder, mark);
    CHECK_TEXT(readdir(folder)->d_name, last);

    rewinddir(folder);
    char small[8];
    CHECK_FAILS(syscall(SYS_getdents64, dirfd(folder), small, sizeof small), EINVAL);
    CHECK_FAILS(syscall(SYS_getdents64, dirfd(folder), NULL, 100), EFAULT);
    CHECK_FAILS(syscall(SYS_getdents64, OK(open("one", O_RDONLY)), small, sizeof small), ENOTDIR);
}

CASE(a_running_program_cannot_be_written)
{
    enter_scratch();
    int program = OK(open("/proc/self/exe", O_RDONLY));
    int copy = OK(open("copy", O_WRONLY | O_CREAT, 0755));
    size_t size = stat_of(program).st_size;
    CHECK_EQ(write(copy, OK(mmap(NULL, size, PROT_READ, MAP_PRIVATE, program, 0)), size), size);
    CHECK_FAILS(execl("copy", "copy", NULL), ETXTBSY);
    close(copy);
    IN_CHILD OK(execl("copy", "copy", "writing_myself_fails", NULL));
    OK(open("copy", O_WRONLY));
}

AFTER_EXEC(writing_myself_fails)
{
    CHECK_FAILS(open("copy", O_WRONLY), ETXTBSY);
    CHECK_FAILS(truncate("copy", 0), ETXTBSY);
}
