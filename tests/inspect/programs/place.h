// Mappings at addresses that the tests know.
#pragma once

#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <pagelab.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define PAGE 4096
#define MIB (1 << 20)
#define READ_WRITE (PROT_READ | PROT_WRITE)

#define MUST(call) ((long)(call) == -1 ? err(1, "%s", #call) : (void)0)

// Shared memory from `fd`, or private memory if that is -1.
static inline char *place(uintptr_t addr, size_t len, int prot, int fd)
{
    int sharing = fd == -1 ? MAP_PRIVATE | MAP_ANONYMOUS : MAP_SHARED;
    char *start = mmap((void *)addr, len, prot, sharing | MAP_FIXED_NOREPLACE, fd, 0);
    MUST(start);
    return start;
}
