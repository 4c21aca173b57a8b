/* follow FILE: uses a file of 8 bytes while the host changes it. See tests/machine/shares.rs. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "check.h"

static char block[4096] __attribute__((aligned(4096)));

static void show(const char *what, ssize_t len)
{
    check(len >= 0, what);
    printf("%s %.*s\n", what, (int)len, block);
}

static void let_the_host_act(void)
{
    puts("waiting");
    fflush(stdout);
    check(getchar() == '\n', "getchar");
}

int main(int argc, char **argv)
{
    check(argc == 2, "usage");
    int fd = open(argv[1], O_RDWR);
    int direct = open(argv[1], O_RDONLY | O_DIRECT);
    int appender = open(argv[1], O_WRONLY | O_APPEND);
    volatile char *memory = mmap(NULL, 8192, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    check(memory != MAP_FAILED && direct != -1 && appender != -1, "open");
    show("read", read(fd, block, sizeof block));

    let_the_host_act();
    check(pwrite(fd, "G", 1, 0) == 1, "pwrite");
    show("direct", pread(direct, block, sizeof block, 0));

    memory[1] = 'M';
    let_the_host_act();
    show("read", read(fd, block, sizeof block));
    check(msync((void *)memory, 4096, MS_SYNC) == 0, "msync");

    let_the_host_act();
    check(write(appender, "[guest]", 7) == 7, "write");
    show("direct", pread(direct, block, sizeof block, 0));

    let_the_host_act();
    printf("mapped %c\n", memory[4096]);
    return 0;
}
