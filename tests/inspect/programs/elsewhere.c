// Dies with a text in each kind of page that is not simply present in its own tables.
// /data/text is a host file of one page.
#define _GNU_SOURCE
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define PAGE 4096
#define RW (PROT_READ | PROT_WRITE)

static char *map(int slot, int pages, int prot, int flags, int fd)
{
    char *addr = (char *)0x10000000 + slot * 0x100000L;
    return mmap(addr, pages * PAGE, prot, flags | MAP_FIXED | (fd < 0 ? MAP_ANONYMOUS : 0), fd, 0);
}

int main(void)
{
    char *page = map(0, 1, RW, MAP_SHARED, -1);
    if (fork() == 0) {
        strcpy(page, "by-child");
        _exit(0);
    }
    wait(NULL);
    madvise(strcpy(map(1, 1, RW, MAP_PRIVATE, -1), "private-swapped"), PAGE, MADV_PAGEOUT);
    madvise(strcpy(map(2, 1, RW, MAP_SHARED, -1), "shared-swapped"), PAGE, MADV_PAGEOUT);
    int fd = memfd_create("m", 0);
    if (write(fd, "untouched", 10) != 10)
        return 1;
    map(3, 1, PROT_READ, MAP_PRIVATE, fd);
    map(4, 2, PROT_READ, MAP_SHARED, open("/data/text", O_RDONLY));
    return *(volatile int *)0x123;
}
