// Runs a command on the host: `spawn time|memory RUNS PROGRAM [ARG...]`.
//
// Prints the median time in nanoseconds, or the largest resident size in bytes. A child's peak
// includes the process it was forked from, which is why a program as small as this one does it.
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

static double time_one_run(char **command)
{
    double start = now_ns();
    pid_t child = fork();
    int status;

    MUST(child != -1);
    if (child == 0) {
        MUST(dup2(open("/dev/null", O_WRONLY), STDOUT_FILENO) != -1);
        execv(command[0], command);
        err(127, "%s", command[0]);
    }
    MUST(waitpid(child, &status, 0) == child);
    if (status != 0)
        errx(1, "%s failed with wait status %#x", command[0], status);
    return now_ns() - start;
}

static int ascending(const void *left, const void *right)
{
    double difference = *(const double *)left - *(const double *)right;

    return (difference > 0) - (difference < 0);
}

int main(int argc, char **argv)
{
    int runs = argc > 3 ? atoi(argv[2]) : 0;
    if (runs < 1)
        errx(2, "usage: spawn time|memory RUNS PROGRAM [ARG...]");

    double times[runs];
    for (int run = 0; run < runs; run++)
        times[run] = time_one_run(argv + 3);
    qsort(times, runs, sizeof times[0], ascending);

    struct rusage children;
    MUST(getrusage(RUSAGE_CHILDREN, &children) == 0);
    printf("%f\n", strcmp(argv[1], "memory") == 0 ? children.ru_maxrss * 1024.0 : times[runs / 2]);
    return 0;
}
