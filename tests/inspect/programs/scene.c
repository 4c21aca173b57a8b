// Two processes with one of everything that the views show. The first argument names their object.
#include "place.h"

#include <sys/prctl.h>
#include <sys/shm.h>

static void share_object(const char *name)
{
    int fd = shm_open(name, O_RDWR | O_CREAT, 0600);
    MUST(fd);
    MUST(ftruncate(fd, 4 * PAGE));
    MUST(pwrite(fd, "never mapped", 12, 2 * PAGE));
    strcpy(place(0x20000000, 4 * PAGE, READ_WRITE, fd), "shared text");

    int segment = shmget(0x1234, PAGE, IPC_CREAT | 0600);
    MUST(segment);
    MUST(shmat(segment, (void *)0x21000000, 0));
}

static void greet_on_screen(void)
{
    char *screen = mmap_device_memory((void *)0x30000000, PAGE, READ_WRITE | PROT_NOCACHE,
                                      MAP_FIXED, 0xb8000);
    MUST(screen);
    memcpy(screen, "H\x1fi\x1f", 4);
}

int main(int argc, char **argv)
{
    // Pages 0 and 1 are written, 2 is locked, 3 is hidden, and the other four are untouched.
    char *private = place(0x10000000, 8 * PAGE, READ_WRITE, -1);
    sprintf(private + PAGE - 4, "%s-%d", "needle", 42);
    private[3 * PAGE] = 'h';
    MUST(mprotect(private + 3 * PAGE, PAGE, PROT_NONE));
    place(0x100000000000, 1UL << 40, PROT_NONE, -1);
    share_object(argc > 1 ? argv[1] : "/scene");
    greet_on_screen();

    int ready[2];
    MUST(pipe(ready));
    if (fork() == 0) {
        prctl(PR_SET_NAME, argc > 1 ? argv[1] : "sleeper");
        MUST(write(ready[1], (char *)0x20000000, 1));
        pause();
    }
    char byte;
    MUST(read(ready[0], &byte, 1));
    MUST(mlock(private + 2 * PAGE, PAGE));

    pagelab_checkpoint("set");
    printf("%s|%s\n", private, (char *)0x20000000);
    return 0;
}
