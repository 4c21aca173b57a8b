// Makes each call that release 0.1.0 adds to Linux's, and checks its effect.
#include <assert.h>
#include <fcntl.h>
#include <hw/inout.h>
#include <pagelab.h>
#include <stdlib.h>
#include <sys/lock.h>
#include <sys/mman.h>
#include <sys/neutrino.h>
#include <sys/procmgr.h>
#include <unistd.h>

#define PAGE 4096
#define READ_WRITE (PROT_READ | PROT_WRITE)

static void qnx(void)
{
    int fd = shm_open("/screen", O_RDWR | O_CREAT, 0600);
    assert(shm_ctl(fd, SHMCTL_PHYS, atoh("b8000"), PAGE) == 0);
    char *named = mmap(NULL, PAGE, READ_WRITE, MAP_SHARED, fd, 0);
    char *direct = mmap_device_memory(NULL, PAGE, READ_WRITE | PROT_NOCACHE, 0, 0xb8000);
    *(volatile char *)named = 'x';
    assert(*(volatile char *)direct == 'x');

    off_t phys;
    assert(mem_offset(named, NOFD, 1, &phys, NULL) == 0 && phys == 0xb8000);
    assert(munmap_device_memory(direct, PAGE) == 0);

    uintptr_t port = mmap_device_io(1, 0x83);
    assert(ThreadCtl(_NTO_TCTL_IO, 0) == 0);
    out8(port, 7);
    assert(in8(port) == 7 && munmap_device_io(port, 1) == 0);
}

static void solaris(void)
{
    size_t sizes[2];
    assert(getpagesizes(sizes, 2) == 2 && sizes[1] == 2 << 20);

    char *page = mmap(NULL, PAGE, READ_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert(memcntl(page, PAGE, MC_LOCK, 0, 0, 0) == 0);
    uint64_t addr = (uintptr_t)page, size;
    uint_t request = MEMINFO_VPAGESIZE, validity;
    assert(meminfo(&addr, 1, &request, 1, &size, &validity) == 0 && size == PAGE);
    assert(plock(TXTLOCK) == 0 && plock(UNLOCK) == 0);
}

int main(void)
{
    qnx();
    solaris();
    assert(pagelab_checkpoint("released") == 0);
    assert(procmgr_ability(0, PROCMGR_ADN_ROOT | PROCMGR_AOP_DENY | PROCMGR_AID_EOL) == 0);
    assert(mmap_device_memory(NULL, PAGE, PROT_READ, 0, 0xb8000) == MAP_FAILED);
    assert(pagelab_personality(PAGELAB_PERSONALITY_AIX) == PAGELAB_PERSONALITY_LINUX);
    return 0;
}
