// Files and shared memory objects that leave nothing behind.
#pragma once

#include "memory.h"

static pid_t name_owner;
static char object_name_text[64];
static char file_name_text[64];

static inline void remove_names(void)
{
    if (getpid() == name_owner) {
        shm_unlink(object_name_text);
        remove(file_name_text);
    }
}

static inline void choose_names(void)
{
    if (name_owner)
        return;
    name_owner = getpid();
    snprintf(object_name_text, sizeof object_name_text, "/pagelab-check-%d", name_owner);
    snprintf(file_name_text, sizeof file_name_text, "/tmp/pagelab-check-%d", name_owner);
    atexit(remove_names);
}

// The case's own name for shm_open, removed when the case ends.
static inline const char *object_name(void)
{
    choose_names();
    return object_name_text;
}

// The case's own path in /tmp, removed when the case ends.
static inline const char *file_name(void)
{
    choose_names();
    return file_name_text;
}

// A new object under object_name(), which the one before loses.
static inline int new_object(size_t size)
{
    shm_unlink(object_name());
    int fd = OK(shm_open(object_name(), O_RDWR | O_CREAT | O_EXCL, 0600));
    if (size)
        OK(ftruncate(fd, size));
    return fd;
}

// A new file under file_name(), which the one before loses. Page 0 is all 'a', page 1 all 'b'...
static inline int new_file(size_t size)
{
    unlink(file_name());
    int fd = OK(open(file_name(), O_RDWR | O_CREAT | O_EXCL, 0600));
    for (size_t offset = 0; offset < size; offset += PAGE) {
        char page[PAGE];
        size_t len = size - offset < PAGE ? size - offset : PAGE;
        memset(page, 'a' + offset / PAGE % 26, PAGE);
        CHECK_EQ(pwrite(fd, page, len, offset), len);
    }
    return fd;
}

static inline char byte_at(int fd, off_t offset)
{
    char byte;
    CHECK_EQ(pread(fd, &byte, 1, offset), 1);
    return byte;
}

static inline void put_byte(int fd, off_t offset, char byte)
{
    CHECK_EQ(pwrite(fd, &byte, 1, offset), 1);
}

static inline struct stat stat_of(int fd)
{
    struct stat status;
    OK(fstat(fd, &status));
    return status;
}

// Dates the file to this second, so that any update shows without waiting for the clock.
#define LONG_AGO 1000

static inline void backdate(int fd)
{
    OK(futimens(fd, (struct timespec[]){{LONG_AGO, 0}, {LONG_AGO, 0}}));
}
