// Once a call returns, no other thread can use the old translation.
// pagelab: --cpus 2
#include "../support/memory.h"
#include "../support/threads.h"

#define ROUNDS 10

struct writer {
    atomic_long *counter;
    atomic_bool told_to_stop;
    struct fault fault;
};

static void write_until_told(void *argument)
{
    struct writer *writer = argument;
    while (!writer->told_to_stop)
        ++*writer->counter;
    // This write begins after the call has returned, so it must fault.
    ++*writer->counter;
}

static void *run_writer(void *argument)
{
    struct writer *writer = argument;
    writer->fault = fault_of(write_until_told, writer);
    return NULL;
}

// Takes a page away from a thread that keeps writing to it, and watches through a second mapping.
static void race(void (*take_away)(void *), int code)
{
    for (int round = 0; round < ROUNDS; round++) {
        CONTEXT("round %d", round);
        struct writer writer = {.counter = (atomic_long *)map_shared(PAGE)};
        atomic_long *view = OK(mremap(writer.counter, 0, PAGE, MREMAP_MAYMOVE));
        pthread_t thread = start_thread(run_writer, &writer);
        WAIT_UNTIL(*view > 0);
        take_away(writer.counter);
        long at_return = *view;
        writer.told_to_stop = true;
        join_thread(thread);
        CHECK_EQ(*view, at_return);
        CHECK_EQ(writer.fault.code, code);
    }
}

static void protect(void *page)
{
    OK(mprotect(page, PAGE, PROT_READ));
}

static void unmap(void *page)
{
    OK(munmap(page, PAGE));
}

CASE(no_write_lands_after_mprotect)
{
    race(protect, SEGV_ACCERR);
}

CASE(no_write_lands_after_munmap)
{
    race(unmap, SEGV_MAPERR);
}
