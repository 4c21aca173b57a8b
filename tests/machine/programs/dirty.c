/* dirty FILE MODE: fills a shared mapping of FILE with 'D', acts as MODE says, prints "done" and
 * spins. "exit" and "invalidate" end by themselves. */
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "check.h"

#define SIZE (1 << 20)

int main(int argc, char **argv)
{
    check(argc == 3, "usage");
    const char *mode = argv[2];
    int invalidate = strcmp(mode, "invalidate") == 0;
    char *bytes = mmap(NULL, SIZE, PROT_READ | PROT_WRITE, MAP_SHARED, open(argv[1], O_RDWR), 0);

    check(bytes != MAP_FAILED, "mmap");
    memset(bytes, 'D', SIZE);
    if (strcmp(mode, "exit") == 0)
        return 0;
    if (strcmp(mode, "msync") == 0 || invalidate)
        check(msync(bytes, SIZE, MS_SYNC) == 0, "msync");
    if (strcmp(mode, "async") == 0)
        check(msync(bytes, SIZE, MS_ASYNC) == 0, "msync");
    if (strcmp(mode, "memcntl") == 0)
        check(memcntl(bytes, SIZE, MC_SYNC, (caddr_t)MS_SYNC, 0, 0) == 0, "MC_SYNC");
    if (strcmp(mode, "munmap") == 0)
        check(munmap(bytes, SIZE) == 0, "munmap");
    puts("done");
    fflush(stdout);

    while (!invalidate)
        continue;
    check(getchar() == EOF, "the end of input");
    check(msync(bytes, SIZE, MS_INVALIDATE) == 0, "msync");
    printf("%c\n", bytes[SIZE / 2]);
    return 0;
}
