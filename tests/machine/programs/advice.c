/* advice FILE: prints which of FILE's first pages are in memory, after each piece of advice. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <sys/mman.h>

#include "check.h"

#define PAGE 4096
#define PAGES 6

static void show(char *bytes)
{
    unsigned char resident[PAGES];

    check(mincore(bytes, PAGES * PAGE, resident) == 0, "mincore");
    for (int page = 0; page < PAGES; page++)
        putchar('0' + resident[page]);
    putchar('\n');
}

int main(int argc, char **argv)
{
    check(argc == 2, "usage");
    int fd = open(argv[1], O_RDWR);
    char *bytes = mmap(NULL, PAGES * PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    check(bytes != MAP_FAILED, "mmap");
    show(bytes);
    check(readahead(fd, PAGE, PAGE + 1) == 0, "readahead");
    show(bytes);
    check(posix_fadvise(fd, 4 * PAGE, 0, POSIX_FADV_WILLNEED) == 0, "WILLNEED");
    show(bytes);
    /* A page that is only partly in the range stays, and so does one that is mapped. */
    check(posix_fadvise(fd, 4 * PAGE + 1, 0, POSIX_FADV_DONTNEED) == 0, "DONTNEED");
    show(bytes);
    bytes[2 * PAGE] = 'D';
    check(posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED) == 0, "DONTNEED");
    show(bytes);
    return 0;
}
