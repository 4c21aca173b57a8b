// One thread writes without a pause while another takes its right away. No write may land once
// mprotect has returned.
#include "place.h"

#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>

#define ROUNDS 40

static volatile uint64_t *counter;
static atomic_int round_started, round_faulted;
static sigjmp_buf recovery;

static void recover(int signal)
{
    siglongjmp(recovery, signal);
}

static void *write_until_faults(void *unused)
{
    if (sigsetjmp(recovery, 1))
        round_faulted++;
    while (round_started == round_faulted)
        continue;
    for (;;)
        ++*counter;
    return unused;
}

int main(void)
{
    counter = (uint64_t *)place(0x10000000, PAGE, READ_WRITE, -1);
    signal(SIGSEGV, recover);
    pthread_t writer;
    if (pthread_create(&writer, NULL, write_until_faults, NULL) != 0)
        errx(1, "cannot start a thread");

    for (int round = 1; round <= ROUNDS; round++) {
        uint64_t before = *counter;
        round_started = round;
        while (*counter == before)
            continue;

        MUST(mprotect((void *)counter, PAGE, PROT_READ));
        uint64_t last = *counter;
        while (round_faulted != round && *counter == last)
            continue;
        if (*counter != last)
            errx(1, "a write landed after mprotect returned");
        MUST(mprotect((void *)counter, PAGE, READ_WRITE));
    }
    return 0;
}
