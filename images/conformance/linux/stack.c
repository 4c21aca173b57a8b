// The main stack and MAP_GROWSDOWN mappings grow on demand, up to a limit.
#include "../support/proc.h"
#include "../support/process.h"

// Uses `pages` pages of stack, and returns the lowest.
static uintptr_t descend(size_t pages)
{
    volatile char frame[PAGE];
    frame[0] = (char)pages;
    uintptr_t lowest = pages > 1 ? descend(pages - 1) : (uintptr_t)frame;
    CHECK_EQ(frame[0], (char)pages);
    return lowest;
}

static void overflow(void *unused)
{
    (void)unused;
    descend(GIB / PAGE);
}

// With room below for the mapping and for the kernel's guard gap.
static char *map_growing(void)
{
    return map_at(free_range(4 * MIB) + 3 * MIB, PAGE, READ_WRITE, PRIVATE_ANON | MAP_GROWSDOWN);
}

CASE(the_stack_grows)
{
    set_limit(RLIMIT_STACK, 8 * MIB);
    char *lowest = (char *)descend(256);
    CHECK_TEXT(mapping_of(lowest).name, "[stack]");
    CHECK_GE(status_bytes("VmStk"), MIB);
}

CASE(the_stack_grows_by_a_leap_and_for_the_kernel)
{
    set_limit(RLIMIT_STACK, 8 * MIB);
    char frame[2 * MIB];
    CHECK_EQ(read(OK(open("/dev/zero", O_RDONLY)), frame, 1), 1);
    CHECK(is_mapped(frame));
}

CASE(overflow_is_caught_on_the_alternate_stack_at_the_limit)
{
    set_limit(RLIMIT_STACK, 512 * KIB);
    OK(sigaltstack(&(stack_t){.ss_sp = map_private(64 * KIB), .ss_size = 64 * KIB}, NULL));
    struct fault fault = fault_of(overflow, NULL);
    CHECK_EQ(fault.signal, SIGSEGV);
    CHECK_EQ(fault.code, SEGV_MAPERR);
    CHECK_LE(mapping_size(&fault), 512 * KIB);
    CHECK_GE(mapping_size(&fault), 512 * KIB - 2 * PAGE);
}

CASE(overflow_without_an_alternate_stack_kills)
{
    set_limit(RLIMIT_STACK, 512 * KIB);
    IN_CHILD_KILLED_BY(SIGSEGV) fault_of(overflow, NULL);
}

CASE(map_growsdown_grows_when_touched_below)
{
    char *memory = map_growing();
    poke(memory - 3 * PAGE, 'x');
    CHECK_EQ(mapping_of(memory).start, memory - 3 * PAGE);
    CHECK_EQ(peek(memory - PAGE), 0);
}

CASE(map_growsdown_keeps_away_from_its_neighbour)
{
    char *memory = map_growing();
    map_at(memory - 4 * PAGE, PAGE, READ_WRITE, PRIVATE_ANON);
    CHECK_UNMAPPED(memory - 3 * PAGE);
}

CASE(prot_growsdown_reaches_to_the_start)
{
    char *memory = map_growing();
    poke(memory - 2 * PAGE, 'x');
    OK(mprotect(memory, PAGE, PROT_READ | PROT_GROWSDOWN));
    CHECK_DENIED(WRITE, memory - 2 * PAGE);
}
