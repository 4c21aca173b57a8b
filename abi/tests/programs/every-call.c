/* Uses every call and type of the headers, in the subset common to C89 and C++. */
#include <hw/inout.h>
#include <pagelab.h>
#include <stdlib.h>
#include <sys/lock.h>
#include <sys/mman.h>
#include <sys/neutrino.h>
#include <sys/procmgr.h>
#include <sys/types.h>
#include <unistd.h>

/* Portable Solaris programs repeat the prototypes. */
extern int memcntl(caddr_t, size_t, int, caddr_t, int, int);
extern int getpagesizes(size_t pagesize[], int nelem);

static int qnx(void)
{
    void *memory = mmap_device_memory(0, 4096, PROT_READ | PROT_NOCACHE, 0, atoh("b8000"));
    uintptr_t port = mmap_device_io(4, 0x300);
    off_t offset;
    off64_t wide_offset;
    size_t contiguous;

    out8(port, in8(port));
    out16(port, in16(port));
    out32(port, in32(port));
    return shm_ctl(3, SHMCTL_ANON, 0, 4096) + shm_ctl_special(3, SHMCTL_ANON, 0, 4096, 0) +
           mem_offset(memory, NOFD, 1, &offset, &contiguous) +
           mem_offset64(memory, NOFD, 1, &wide_offset, 0) + munmap_device_memory(memory, 4096) +
           munmap_device_io(port, 4) + ThreadCtl(_NTO_TCTL_IO, 0) +
           procmgr_ability(0, PROCMGR_ADN_ROOT | PROCMGR_AOP_DENY | PROCMGR_AID_EOL);
}

static int solaris(void)
{
    struct memcntl_mha advice = {MHA_MAPSIZE_STACK, 0, 0};
    uint64_t addr = 0;
    uint_t request = MEMINFO_VPHYSICAL;
    uint64_t answer;
    uint_t validity;

    return memcntl(0, 0, MC_HAT_ADVISE, (caddr_t)&advice, 0, 0) +
           memcntl(0, 0, MC_ADVISE, (caddr_t)MADV_WILLNEED, SHARED | PROT_READ, 0) +
           memcntl(0, 0, MC_LOCKAS, (caddr_t)MCL_CURRENT, PRIVATE, 0) + getpagesizes(0, 0) +
           meminfo(&addr, 1, &request, 1, &answer, &validity) + plock(UNLOCK);
}

static int aix(void)
{
    return mmap64(0, 4096, PROT_READ, MAP_FILE | MAP_VARIABLE, 3, 0) ==
           mmap(0, 4096, PROT_READ, MAP_ANONYMOUS, -1, 0);
}

int main(void)
{
    return qnx() + solaris() + aix() + pagelab_checkpoint("label") +
           pagelab_personality(PAGELAB_PERSONALITY_AIX);
}
