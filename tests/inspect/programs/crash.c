// Something to debug: calls, variables and a thread. It faults unless `survive` is set.
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int untouched[4096] = {[3000] = 77};
int cleared = 5;
int total;
double ratio;
char *message;
volatile int survive;
volatile int started;

static void *idle(void *unused)
{
    started = 1;
    while (started)
        pause();
    return unused;
}

int add(int left, int right)
{
    int sum = left + right;
    return sum;
}

static void store(int *where, int depth)
{
    if (!survive)
        *where = depth;
}

int main(int argc, char **argv)
{
    pthread_t thread;
    pthread_create(&thread, NULL, idle, NULL);
    while (!started)
        usleep(1000);

    cleared = 0;
    message = strdup("on the heap");
    total = add(40, 2);
    ratio = total / 8.0;
    if (argc > 1 && strcmp(argv[1], "spin") == 0) {
        puts("spinning");
        fflush(stdout);
        while (!survive)
            continue;
    }
    store((int *)16, 3);
    return total;
}
