// The addresses that operations work in, and looking at what is there.
#pragma once

#include <err.h>
#include <fcntl.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define PAGE 4096UL
#define MIB (1UL << 20)

// Terabytes from anything else, and starting just below a boundary of each level of page table.
#define ARENA ((char *)0x200000000000 - 32 * PAGE)
#define ARENA_PAGES 4096
#define ARENA_END (ARENA + ARENA_PAGES * PAGE)

// The result of the current operation.
static char result[4096];
static size_t result_len;

__attribute__((format(printf, 1, 2))) static void report(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(result + result_len, sizeof result - result_len, format, arguments);
    va_end(arguments);
    result_len += strlen(result + result_len);
}

static sigjmp_buf after_fault;
static char *volatile touching;

static void on_fault(int signal, siginfo_t *info, void *context)
{
    (void)context;
    if (info->si_addr != touching)
        abort();
    siglongjmp(after_fault, signal == SIGBUS ? 'B' : info->si_code == SEGV_MAPERR ? 'M' : 'A');
}

static void catch_faults(void)
{
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_NODEFER};
    sigaction(SIGSEGV, &action, NULL);
    sigaction(SIGBUS, &action, NULL);
}

// Writes `value` to both ends of the page unless it is 0, then reads both. Returns '.', or a
// letter for the fault: M (unmapped), A (access denied) or B (SIGBUS).
static char touch(char *page, uint64_t value, uint64_t ends[2])
{
    volatile uint64_t *words = (uint64_t *)page;
    touching = page;
    switch (sigsetjmp(after_fault, 0)) {
    case 'M':
        return 'M';
    case 'A':
        return 'A';
    case 'B':
        return 'B';
    }
    if (value) {
        words[0] = value;
        words[PAGE / 8 - 1] = value;
    }
    ends[0] = words[0];
    ends[1] = words[PAGE / 8 - 1];
    return '.';
}

// Reports each page's fault, then the one page's contents or a digest of them all.
static void touch_pages(char *first, size_t count, size_t stride, uint64_t value)
{
    uint64_t digest = 0;
    uint64_t ends[2] = {0};
    for (size_t i = 0; i < count; i++) {
        report("%c", touch(first + i * stride, value ? value + i : 0, ends));
        digest = ((digest * 1000003) ^ ends[0]) * 1000003 ^ ends[1];
    }
    if (count == 1)
        report(" %#lx %#lx", ends[0], ends[1]);
    else
        report(" digest %lx", digest);
}

static char *read_proc(const char *path)
{
    static char text[256 * 1024];
    size_t len = 0;
    int fd = open(path, O_RDONLY);
    if (fd == -1)
        err(2, "%s", path);
    for (ssize_t part; (part = read(fd, text + len, sizeof text - 1 - len)) > 0;)
        len += part;
    close(fd);
    text[len] = '\0';
    return text;
}

static long proc_bytes(const char *path, const char *key)
{
    const char *line = strstr(read_proc(path), key);
    if (!line)
        errx(2, "%s has no %s", path, key);
    return atol(line + strlen(key)) * 1024;
}

// Reports each change of protection, in pages from the arena's start. Kernels differ in which
// neighbours they merge, so other boundaries are left out.
static void report_layout(void)
{
    char current[5] = "";
    uintptr_t reached = 0;
    for (char *line = strtok(read_proc("/proc/self/maps"), "\n"); line; line = strtok(NULL, "\n")) {
        uintptr_t start;
        uintptr_t end;
        char permissions[5];
        if (sscanf(line, "%lx-%lx %4s", &start, &end, permissions) != 3)
            errx(2, "cannot read the mapping %s", line);
        if (start < (uintptr_t)ARENA || start >= (uintptr_t)ARENA_END)
            continue;
        if (reached && start != reached)
            report("%ld:hole ", ((char *)reached - ARENA) / PAGE);
        if (start != reached || strcmp(permissions, current) != 0)
            report("%ld:%s ", ((char *)start - ARENA) / PAGE, permissions);
        strcpy(current, permissions);
        reached = end;
    }
    if (reached)
        report("%ld:hole ", ((char *)reached - ARENA) / PAGE);
    report("locked %ld", proc_bytes("/proc/self/status", "VmLck:") / PAGE);
}
