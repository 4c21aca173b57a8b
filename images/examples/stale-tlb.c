// A kernel that skips its TLB flushes lets a program read memory it has lost; the host notices.
// pagelab: --sabotage skip-flush --tlb-check
// pagelab-expect: 125
// pagelab-unchecked: 1
//
// The program reads a page, so that the CPU caches its translation, and then takes the page away
// in two ways. The page tables change at once. The CPU finds out only when the kernel flushes it.
#include <err.h>
#include <setjmp.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/mman.h>

#define PAGE 4096
#define SECRET 0x5ec2e7
// An interrupt can empty the TLB at any moment, and hide the missing flush.
#define ATTEMPTS 20

typedef int (*revoke_fn)(void *page);

static sigjmp_buf recovery;

static void recover(int signal)
{
    siglongjmp(recovery, signal);
}

static int protect(void *page)
{
    return mprotect(page, PAGE, PROT_NONE);
}

static int unmap(void *page)
{
    return munmap(page, PAGE);
}

// Returns true if the page could still be read after it was revoked.
static bool read_after(const char *name, revoke_fn revoke)
{
    volatile int *page =
        mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (page == MAP_FAILED)
        err(1, "mmap");
    if (sigsetjmp(recovery, true))
        return false;

    *page = SECRET;
    if (revoke((void *)page) == -1)
        err(1, "%s", name);
    int value = *page;
    printf("after %s: read %#x from %p through a stale TLB entry\n", name, value, page);
    return true;
}

static bool try_to_read_after(const char *name, revoke_fn revoke)
{
    for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
        if (read_after(name, revoke))
            return true;
    }
    printf("after %s: SIGSEGV, as it should be\n", name);
    return false;
}

int main(void)
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    signal(SIGSEGV, recover);
    bool stale = try_to_read_after("mprotect(PROT_NONE)", protect);
    stale |= try_to_read_after("munmap", unmap);
    return stale;
}
