// A guest process sends lines to a host process, through a ring buffer in a device window.
// pagelab: --window ring@0xd0000000:4K={dir}/ring
// pagelab-host: host {dir}/ring
//
// The same program runs on both sides. The guest maps a physical address, and the host maps the
// file behind the window. There are more messages than slots, so they must take turns.
#include <err.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define WINDOW 0xd0000000
#define WINDOW_BYTES 4096
#define SLOTS 4
#define MESSAGES 10
#define POLL_MICROSECONDS 1000

// Each counter has one writer, and only grows.
struct ring {
    atomic_uint sent;
    atomic_uint received;
    char slots[SLOTS][64];
};

static void run_guest(void)
{
    struct ring *ring = mmap_device_memory(NULL, WINDOW_BYTES, PROT_READ | PROT_WRITE, 0, WINDOW);
    if (ring == MAP_FAILED)
        err(1, "guest: cannot map physical %#x", WINDOW);

    while (ring->sent < MESSAGES) {
        while (ring->sent - ring->received == SLOTS)
            usleep(POLL_MICROSECONDS);
        snprintf(ring->slots[ring->sent % SLOTS], sizeof ring->slots[0], "message %u of %d",
                 ring->sent + 1, MESSAGES);
        ring->sent++;
    }
    while (ring->received < MESSAGES)
        usleep(POLL_MICROSECONDS);
    printf("guest: the host has taken all %u messages\n", ring->received);
}

static void run_host(const char *path)
{
    int fd = open(path, O_RDWR | O_CREAT, 0600);
    if (fd == -1 || ftruncate(fd, WINDOW_BYTES) == -1)
        err(1, "host: cannot open %s", path);
    struct ring *ring = mmap(NULL, WINDOW_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (ring == MAP_FAILED)
        err(1, "host: cannot map %s", path);

    while (ring->received < MESSAGES) {
        while (ring->received == ring->sent)
            usleep(POLL_MICROSECONDS);
        unsigned slot = ring->received % SLOTS;
        printf("host: slot %u holds \"%.*s\"\n", slot, (int)sizeof ring->slots[0],
               ring->slots[slot]);
        fflush(stdout);
        ring->received++;
    }
}

int main(int argc, char **argv)
{
    if (argc == 3 && strcmp(argv[1], "host") == 0)
        run_host(argv[2]);
    else
        run_guest();
    return 0;
}
