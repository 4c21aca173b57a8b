// The workloads, for the host and the guest alike: `work NAME [POPULATION]`.
//
// Prints the nanoseconds that one operation takes. POPULATION is how many mappings, processes or
// objects exist meanwhile.
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/shm.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

#define READ_WRITE (PROT_READ | PROT_WRITE)

static long population;
static volatile char *region;

static uint64_t next_random(void)
{
    static uint64_t state = 88172645463325252ULL;

    state ^= state << 13;
    state ^= state >> 7;
    state ^= state << 17;
    return state;
}

// Repeats the operation `count` times, after a tenth as many to warm up.
static double repeat(long count, void (*operation)(void))
{
    for (long i = 0; i < count / 10; i++)
        operation();

    double start = now_ns();
    for (long i = 0; i < count; i++)
        operation();
    return (now_ns() - start) / count;
}

static void mix_numbers(void)
{
    static volatile uint64_t table[4096];

    for (int i = 0; i < 1000000; i++) {
        uint64_t number = next_random();
        table[number % 4096] += number;
    }
}

static double compute(void)
{
    return repeat(100, mix_numbers);
}

static void map_and_unmap(void)
{
    MUST(munmap(map_anonymous(16 * PAGE, READ_WRITE), 16 * PAGE) == 0);
}

static double map_unmap(void)
{
    return repeat(20000, map_and_unmap);
}

static double first_touch(void)
{
    size_t len = 128 * MIB;
    volatile char *memory = map_anonymous(len, READ_WRITE);
    double start = now_ns();

    for (size_t offset = 0; offset < len; offset += PAGE)
        memory[offset] = 1;
    return now_ns() - start;
}

// Small mappings get no fault-around, and going down by two pages would defeat it anyway.
static double demand_fault(void)
{
    double total = 0;
    long faults = 0;

    for (int mapping = 0; mapping < 32; mapping++) {
        volatile char *memory = map_anonymous(MIB, READ_WRITE);
        // Neighbours with the same protection would merge into one large mapping.
        MUST(mprotect((char *)memory, PAGE, PROT_NONE) == 0);
        double start = now_ns();
        for (size_t offset = MIB - 2 * PAGE; offset > 0; offset -= 2 * PAGE, faults++)
            memory[offset] = 1;
        total += now_ns() - start;
    }
    return total / faults;
}

static void protect_and_touch(void)
{
    MUST(mprotect((char *)region, PAGE, PROT_READ) == 0);
    char value = *region;
    MUST(mprotect((char *)region, PAGE, READ_WRITE) == 0);
    *region = value + 1;
}

static double protect(void)
{
    region = map_anonymous(PAGE, READ_WRITE);
    *region = 1;
    return repeat(3000, protect_and_touch);
}

static void fork_and_wait(void)
{
    pid_t child = fork();

    MUST(child != -1);
    if (child == 0)
        _exit(0);
    MUST(waitpid(child, NULL, 0) == child);
}

static double fork_exit_wait(void)
{
    return repeat(200, fork_and_wait);
}

// Replaces a mapping among the others, then has the kernel find room for one more.
static void replace_a_mapping(void)
{
    char *page = (char *)region + next_random() % population * 2 * PAGE;

    MUST(munmap(page, PAGE) == 0);
    MUST(mmap(page, PAGE, READ_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) == page);
    map_and_unmap();
}

static double among_mappings(void)
{
    region = map_anonymous(population * 2 * PAGE, READ_WRITE);
    for (long i = 0; i < population; i++)
        MUST(munmap((char *)region + (2 * i + 1) * PAGE, PAGE) == 0);
    return repeat(10000, replace_a_mapping);
}

// The other processes sleep on a pipe, which ends them when this one exits.
static double among_processes(void)
{
    int lifeline[2];
    int asleep[2];
    char byte = 0;

    MUST(pipe(lifeline) == 0 && pipe(asleep) == 0);
    for (long i = 0; i < population; i++) {
        pid_t sleeper = fork();
        MUST(sleeper != -1);
        if (sleeper == 0) {
            close(lifeline[1]);
            MUST(write(asleep[1], &byte, 1) == 1);
            _exit(read(lifeline[0], &byte, 1));
        }
        MUST(read(asleep[0], &byte, 1) == 1);
    }
    return fork_exit_wait();
}

static int create_objects(long number, char name[static 32])
{
    snprintf(name, 32, "/bench-%ld", number);
    int fd = shm_open(name, O_RDWR | O_CREAT | O_EXCL, 0600);
    MUST(fd != -1 && close(fd) == 0);

    int segment = shmget(number + 1, PAGE, IPC_CREAT | IPC_EXCL | 0600);
    MUST(segment != -1);
    return segment;
}

static void create_and_remove_objects(void)
{
    char name[32];
    int segment = create_objects(population, name);

    MUST(shm_unlink(name) == 0 && shmctl(segment, IPC_RMID, NULL) == 0);
}

// Leaves its objects behind, so it is for the guest only.
static double among_objects(void)
{
    char name[32];

    for (long i = 0; i < population; i++)
        create_objects(i, name);
    return repeat(5000, create_and_remove_objects);
}

static const struct {
    const char *name;
    double (*measure)(void);
} workloads[] = {
    {"compute", compute},
    {"map", map_unmap},
    {"first-touch", first_touch},
    {"fault", demand_fault},
    {"protect", protect},
    {"fork", fork_exit_wait},
    {"mappings", among_mappings},
    {"processes", among_processes},
    {"objects", among_objects},
};

int main(int argc, char **argv)
{
    population = argc > 2 ? atol(argv[2]) : 1;
    for (size_t i = 0; argc > 1 && i < sizeof workloads / sizeof workloads[0]; i++) {
        if (strcmp(argv[1], workloads[i].name) == 0) {
            printf("%f\n", workloads[i].measure());
            return 0;
        }
    }
    errx(2, "usage: work NAME [POPULATION]");
}
