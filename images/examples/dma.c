// ISA DMA into a buffer made with SHMCTL_ISADMA, and into a careless buffer, where it wraps.
// pagelab: --dma-in {dir}/messages
// pagelab-file: messages The first message arrives whole.The second message is cut apart.
//
// The 8237 controller counts with 16 bits, and nothing carries into its page register. A transfer
// that reaches a 64 KiB boundary goes on at the start of the same 64 KiB.
#include <err.h>
#include <fcntl.h>
#include <hw/inout.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/neutrino.h>

#define MESSAGE_BYTES 32
#define DMA_PAGE 0x10000

enum port {
    CHANNEL_1_ADDRESS = 0x02,
    CHANNEL_1_COUNT = 0x03,
    STATUS = 0x08,
    MASK = 0x0a,
    MODE = 0x0b,
    FLIP_FLOP = 0x0c,
    CHANNEL_1_PAGE = 0x83,
    DEVICE_REQUEST = 0x301,
};
enum { CHANNEL = 1, MASKED = 0x04, SINGLE_TO_MEMORY = 0x44 };

static char *allocate(const char *name, size_t size)
{
    int fd = shm_open(name, O_RDWR | O_CREAT, 0600);
    if (fd == -1 || shm_ctl(fd, SHMCTL_ANON | SHMCTL_ISADMA, 0, size) == -1)
        err(1, "cannot allocate %s", name);
    char *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (memory == MAP_FAILED)
        err(1, "cannot map %s", name);
    return memory;
}

// A 16-bit register takes two writes to one port, low byte first.
static void write_register(uintptr_t port, uint16_t value)
{
    out8(FLIP_FLOP, 0);
    out8(port, value & 0xff);
    out8(port, value >> 8);
}

static void receive(const char *label, char *buffer)
{
    off_t physical;
    if (mem_offset(buffer, NOFD, MESSAGE_BYTES, &physical, NULL) == -1)
        err(1, "mem_offset");

    out8(MASK, MASKED | CHANNEL);
    out8(MODE, SINGLE_TO_MEMORY | CHANNEL);
    write_register(CHANNEL_1_ADDRESS, physical & 0xffff);
    out8(CHANNEL_1_PAGE, physical >> 16);
    write_register(CHANNEL_1_COUNT, MESSAGE_BYTES - 1);
    out8(MASK, CHANNEL);
    out8(DEVICE_REQUEST, 1);
    if (!(in8(STATUS) & 1 << CHANNEL))
        errx(1, "the device did not send a whole message");
    printf("%s at physical %#lx holds \"%.*s\"\n", label, physical, MESSAGE_BYTES, buffer);
}

int main(void)
{
    setvbuf(stdout, NULL, _IOLBF, 0);
    if (ThreadCtl(_NTO_TCTL_IO, 0) == -1)
        err(1, "cannot get I/O privilege");

    receive("The ISADMA buffer", allocate("/careful", MESSAGE_BYTES));

    // Low and contiguous, but cut from a pool with no thought for the boundary in its middle.
    char *pool = allocate("/pool", 2 * DMA_PAGE);
    receive("The careless buffer", pool + DMA_PAGE - 18);
    printf("The rest landed 64 KiB lower: \"%s\"\n", pool);
    return 0;
}
