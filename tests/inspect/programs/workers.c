// Threads and a child that run into the same breakpoint, a handled signal and a bare system call.
#include "place.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/syscall.h>

#define THREADS 3
#define CALLS 10

static atomic_int hits;
static volatile sig_atomic_t handled;
int watched;

void hit(void)
{
    hits++;
}

static void *work(void *unused)
{
    for (int call = 0; call < CALLS; call++)
        hit();
    return unused;
}

static void handle(int signal)
{
    handled = signal;
}

int main(void)
{
    pthread_t threads[THREADS];
    for (int index = 0; index < THREADS; index++)
        pthread_create(&threads[index], NULL, work, NULL);
    for (int index = 0; index < THREADS; index++)
        pthread_join(threads[index], NULL);

    if (fork() == 0) {
        hit();
        _exit(0);
    }
    int status;
    MUST(wait(&status));

    signal(SIGUSR1, handle);
    raise(SIGUSR1);

    long result = SYS_getuid;
    __asm__ volatile("before_call: syscall\n"
                     "after_call: nop"
                     : "+a"(result)
                     :
                     : "rcx", "r11", "memory");
    watched = 4;
    pagelab_checkpoint("done");
    printf("%d hits, child %d, signal %d\n", hits, status, handled);
    return 0;
}
