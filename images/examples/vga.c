// Two processes share VGA memory through a named object, and each writes half a greeting.
// pagelab: --screen
//
// The creator binds the object /vga to the physical address of the text screen. The user knows
// only the name. While both have it mapped they pass the checkpoint "shared": stop there with
// `--pause-at checkpoint`, and `pagelab inspect SOCKET who 0xb8000` names them both.
#include <err.h>
#include <fcntl.h>
#include <pagelab.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define OBJECT "/vga"
#define TEXT_SCREEN 0xb8000
#define SCREEN_BYTES 4096
#define COLUMNS 80

enum colour { GREEN = 0x0a, YELLOW = 0x0e };

struct cell {
    char character;
    char colour;
};

static void write_text(volatile struct cell *cell, const char *text, enum colour colour)
{
    for (; *text; text++, cell++)
        *cell = (struct cell){*text, colour};
}

static void print_first_line(const char *who, const volatile struct cell *screen)
{
    printf("%s: reads \"", who);
    for (int column = 0; column < COLUMNS && screen[column].character; column++)
        putchar(screen[column].character);
    puts("\"");
}

static volatile struct cell *map_screen(const char *who, int fd)
{
    off_t physical;
    void *screen = mmap(NULL, SCREEN_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    if (screen == MAP_FAILED || mem_offset(screen, NOFD, 1, &physical, NULL) == -1)
        err(1, "%s: cannot map %s", who, OBJECT);
    printf("%s: pid %d maps %s at %p, physical %#lx\n", who, getpid(), OBJECT, screen, physical);
    return screen;
}

static void run_user(void)
{
    int fd = shm_open(OBJECT, O_RDWR, 0);
    if (fd == -1)
        err(1, "user: cannot open %s", OBJECT);

    volatile struct cell *screen = map_screen("user", fd);
    write_text(screen + 6, "world!", YELLOW);
    pagelab_checkpoint("shared");
    print_first_line("user", screen);
}

int main(void)
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    int fd = shm_open(OBJECT, O_RDWR | O_CREAT | O_EXCL, 0600);
    if (fd == -1 || shm_ctl(fd, SHMCTL_PHYS, TEXT_SCREEN, SCREEN_BYTES) == -1)
        err(1, "creator: cannot bind %s to physical %#x", OBJECT, TEXT_SCREEN);

    volatile struct cell *screen = map_screen("creator", fd);
    close(fd);
    write_text(screen, "Hello ", GREEN);

    pid_t user = fork();
    if (user == -1)
        err(1, "fork");
    if (user == 0) {
        // Let go of what fork handed down, and find the memory by name as any process could.
        munmap((void *)screen, SCREEN_BYTES);
        run_user();
        return 0;
    }

    int status;
    if (waitpid(user, &status, 0) != user || status != 0)
        errx(1, "the user failed");
    print_first_line("creator", screen);
    shm_unlink(OBJECT);
    return 0;
}
