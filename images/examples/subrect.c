// SHMCTL_REPEAT makes a rectangle of a frame buffer look like one contiguous array.
// pagelab: --window frame@0xd0000000:1M
//
// Strides are whole pages, so each "pixel" of the picture is a page.
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#define PAGE 4096
#define FRAME_BUFFER 0xd0000000
#define COLUMNS 24
#define ROWS 8

struct rectangle {
    int left;
    int top;
    int width;
    int height;
};

static char *map_rectangle(struct rectangle area)
{
    uint64_t corner = FRAME_BUFFER + (area.top * COLUMNS + area.left) * PAGE;
    int fd = shm_open("/rectangle", O_RDWR | O_CREAT, 0600);
    if (fd == -1 || shm_ctl(fd, SHMCTL_PHYS, corner, area.width * PAGE) == -1)
        err(1, "cannot bind the first row");
    if (shm_ctl(fd, SHMCTL_REPEAT, COLUMNS * PAGE, area.height) == -1)
        err(1, "cannot repeat the row");

    size_t size = area.width * area.height * PAGE;
    char *pixels = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (pixels == MAP_FAILED)
        err(1, "cannot map the rectangle");
    return pixels;
}

int main(void)
{
    const size_t frame_size = ROWS * COLUMNS * PAGE;
    char *frame = mmap_device_memory(NULL, frame_size, PROT_READ | PROT_WRITE, 0, FRAME_BUFFER);
    if (frame == MAP_FAILED)
        err(1, "cannot map the frame buffer");
    memset(frame, '.', frame_size);

    struct rectangle area = {.left = 5, .top = 2, .width = 10, .height = 4};
    memset(map_rectangle(area), '#', area.width * area.height * PAGE);

    puts("The frame buffer after one memset of the strided object:");
    for (int row = 0; row < ROWS; row++) {
        for (int column = 0; column < COLUMNS; column++)
            putchar(frame[(row * COLUMNS + column) * PAGE]);
        putchar('\n');
    }
    return 0;
}
