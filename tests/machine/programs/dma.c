/* dma OFFSET LEN: has the device send LEN bytes to OFFSET in a 64 KiB DMA page, prints how that
 * ended, and sends the device the whole page. Exits with the device's last status. */
#include <fcntl.h>
#include <hw/inout.h>
#include <sys/mman.h>
#include <sys/neutrino.h>

#include "check.h"

#define PAGE 0x10000
#define CHANNEL 3

enum port {
    ADDRESS = 0x06,
    COUNT = 0x07,
    STATUS = 0x08,
    MASK = 0x0a,
    MODE = 0x0b,
    CLEAR_FLIP_FLOP = 0x0c,
    PAGE_REGISTER = 0x82,
    DEVICE_CHANNEL = 0x300,
    DEVICE_CONTROL = 0x301,
    NOTHING = 0x310,
};

enum mode { TO_MEMORY = 0x44, FROM_MEMORY = 0x48 };

static void transfer(enum mode mode, uint32_t physical, uint32_t len)
{
    out8(MASK, 4 | CHANNEL);
    out8(MODE, mode | CHANNEL);
    out8(CLEAR_FLIP_FLOP, 0);
    out8(ADDRESS, physical);
    out8(ADDRESS, physical >> 8);
    out8(PAGE_REGISTER, physical >> 16);
    out8(COUNT, len - 1);
    out8(COUNT, (len - 1) >> 8);
    /* One wide write selects the channel and raises the request. */
    out16(DEVICE_CHANNEL, 1 << 8 | CHANNEL);
    check(in8(DEVICE_CONTROL) == 1, "the request waits while the channel is masked");
    out8(MASK, CHANNEL);
}

int main(int argc, char **argv)
{
    int fd = shm_open("/dma", O_RDWR | O_CREAT, 0600);
    off_t physical;

    check(argc == 3, "usage");
    check(ThreadCtl(_NTO_TCTL_IO, NULL) == 0, "ThreadCtl");
    check(shm_ctl(fd, SHMCTL_ANON | SHMCTL_PHYS | SHMCTL_ISADMA, 0, PAGE) == 0, "shm_ctl");
    void *page = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    check(mem_offset(page, NOFD, 1, &physical, NULL) == 0, "mem_offset");
    out32(NOTHING, 0);
    check(in32(NOTHING) == 0xffffffff, "an empty port floats");

    transfer(TO_MEMORY, physical + atoi(argv[1]), atoi(argv[2]));
    int count = in8(COUNT);
    count |= in8(COUNT) << 8;
    printf("terminal count %d, device %d, count %#x\n", in8(STATUS) >> CHANNEL & 1,
           in8(DEVICE_CONTROL), count);

    transfer(FROM_MEMORY, physical, PAGE);
    return in8(DEVICE_CONTROL);
}
