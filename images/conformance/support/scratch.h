// A working folder of the case's own, under $TMPDIR or /tmp.
#pragma once

#include "files.h"
#include "process.h"
#include <ftw.h>
#include <limits.h>
#include <sys/vfs.h>

#define TMPFS_MAGIC 0x01021994

static char scratch_path[256];
static pid_t scratch_owner;

static inline int remove_one(const char *path, const struct stat *status, int type, struct FTW *at)
{
    (void)status;
    (void)type;
    (void)at;
    remove(path);
    return 0;
}

static inline void remove_scratch(void)
{
    if (getpid() == scratch_owner)
        nftw(scratch_path, remove_one, 16, FTW_DEPTH | FTW_PHYS);
}

// Makes the folder, which everyone may write, and enters it. It is removed when the case ends.
static inline void enter_scratch(void)
{
    const char *parent = getenv("TMPDIR");
    snprintf(scratch_path, sizeof scratch_path, "%s/pagelab-XXXXXX", parent ? parent : "/tmp");
    CHECK(mkdtemp(scratch_path));
    scratch_owner = getpid();
    atexit(remove_scratch);
    OK(chmod(scratch_path, 0777));
    OK(chdir(scratch_path));
    CHECK(getcwd(scratch_path, sizeof scratch_path));
}

// Ends a case that a host folder shared with the guest cannot run.
static inline void needs_local_files(void)
{
    struct statfs file_system;
    OK(statfs(".", &file_system));
    skip_unless(!in_pagelab() || file_system.f_type == TMPFS_MAGIC, "files outside a share");
}

static inline void write_file(const char *path, const char *text)
{
    int fd = OK(open(path, O_WRONLY | O_CREAT | O_TRUNC, 0644));
    CHECK_EQ(write(fd, text, strlen(text)), strlen(text));
    close(fd);
}

// These two give text that lasts until the next call.
static inline const char *contents(const char *path)
{
    static char text[256];
    int fd = OK(open(path, O_RDONLY));
    text[OK(read(fd, text, sizeof text - 1))] = '\0';
    close(fd);
    return text;
}

static inline const char *link_target(const char *path)
{
    static char text[PATH_MAX];
    text[OK(readlink(path, text, sizeof text - 1))] = '\0';
    return text;
}

static inline struct stat lstat_of(const char *path)
{
    struct stat status;
    OK(lstat(path, &status));
    return status;
}

// Waits until a process sleeps in a call.
static inline void await_sleep(pid_t pid)
{
    char path[32];
    snprintf(path, sizeof path, "/proc/%d/stat", pid);
    while (strrchr(contents(path), ')')[2] != 'S')
        usleep(1000);
}
