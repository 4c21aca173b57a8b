/* Reads and sets the mode of stdout's terminal, by the old requests and by those of glibc 2.42. */
#include <asm/ioctls.h>
#include <asm/termbits.h>
#include <string.h>

#include "check.h"

int ioctl(int fd, unsigned long request, ...);

int main(void)
{
    struct termios old;
    struct termios2 new;

    check(ioctl(1, TCGETS, &old) == 0 && ioctl(1, TCGETS2, &new) == 0, "get");
    check(memcmp(&old, &new, sizeof old) == 0 && (new.c_lflag & ICANON), "the same mode");
    check(new.c_ispeed == 38400 && new.c_ospeed == 38400, "speeds");
    check(ioctl(1, TCSETS2, &new) == 0 && ioctl(1, TCSETSW2, &new) == 0, "set");
    check(ioctl(1, TCSETSF2, &new) == 0, "set and flush");
    return 0;
}
