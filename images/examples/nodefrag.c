// On fragmented memory SHMCTL_NODEFRAG fails, and the retries succeed: scattered, or by compaction.
// pagelab: --mem 48M
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#define KIB 1024UL
#define MIB (1024 * KIB)
#define WANTED (4 * MIB)
#define STRIPE (64 * KIB)

static size_t free_memory(void)
{
    struct sysinfo machine;
    if (sysinfo(&machine) == -1)
        err(1, "sysinfo");
    return machine.freeram * machine.mem_unit;
}

// Fills nearly all memory, then gives back every other stripe.
static void fragment_memory(void)
{
    size_t size = (free_memory() - MIB) / (2 * STRIPE) * (2 * STRIPE);
    char *filler = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (filler == MAP_FAILED)
        err(1, "mmap");
    memset(filler, 1, size);
    for (size_t offset = 0; offset < size; offset += 2 * STRIPE)
        munmap(filler + offset, STRIPE);
}

static int count_runs(int fd)
{
    char *memory = mmap(NULL, WANTED, PROT_READ, MAP_SHARED, fd, 0);
    if (memory == MAP_FAILED)
        err(1, "mmap");
    int runs = 0;
    for (size_t done = 0, run; done < WANTED; done += run, runs++)
        if (mem_offset(memory + done, NOFD, WANTED - done, NULL, &run) == -1)
            err(1, "mem_offset");
    munmap(memory, WANTED);
    return runs;
}

static void attempt(const char *label, int flags)
{
    int fd = shm_open("/buffer", O_RDWR | O_CREAT, 0600);
    if (fd == -1)
        err(1, "shm_open");
    if (shm_ctl(fd, flags, 0, WANTED) == -1)
        printf("%-22s %s\n", label, errno == ENOMEM ? "ENOMEM" : strerror(errno));
    else
        printf("%-22s ok, physical runs: %d\n", label, count_runs(fd));
    close(fd);
    shm_unlink("/buffer");
}

int main(void)
{
    fragment_memory();
    printf("%zu MiB are free, in small pieces. Asking for %zu MiB:\n", free_memory() / MIB,
           WANTED / MIB);
    attempt("ANON | PHYS | NODEFRAG", SHMCTL_ANON | SHMCTL_PHYS | SHMCTL_NODEFRAG);
    attempt("ANON", SHMCTL_ANON);
    attempt("ANON | PHYS", SHMCTL_ANON | SHMCTL_PHYS);
    return 0;
}
