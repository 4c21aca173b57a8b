/* open PATH...: prints the error number, or 0, of opening each path to read and to write. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>

static int attempt(const char *path, int flags)
{
    return open(path, flags) < 0 ? errno : 0;
}

int main(int argc, char **argv)
{
    for (int i = 1; i < argc; i++) {
        const char *path = argv[i];

        printf("%s: read %d, write %d\n", path, attempt(path, O_RDONLY), attempt(path, O_WRONLY));
    }
    return 0;
}
