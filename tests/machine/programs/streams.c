/* streams copy|take-3|flood|spin: uses the standard streams in one way. */
#include <string.h>
#include <unistd.h>

#include "check.h"

static char buffer[100000];

static void put(int fd, const char *bytes, ssize_t len)
{
    while (len > 0) {
        ssize_t written = write(fd, bytes, len);

        check(written > 0, "write");
        bytes += written;
        len -= written;
    }
}

int main(int argc, char **argv)
{
    ssize_t len;

    check(argc == 2, "usage");
    if (strcmp(argv[1], "copy") == 0) {
        while ((len = read(0, buffer, sizeof buffer)) > 0) {
            put(1, buffer, len);
            put(2, buffer, len);
        }
        check(len == 0, "read");
    } else if (strcmp(argv[1], "take-3") == 0) {
        put(1, buffer, read(0, buffer, 3));
    } else if (strcmp(argv[1], "flood") == 0) {
        strcpy(buffer, "flood\n");
        for (;;)
            put(1, buffer, sizeof buffer);
    } else {
        put(1, "spin\n", 5);
        for (;;)
            continue;
    }
    return 0;
}
