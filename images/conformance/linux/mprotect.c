// mprotect: each protection takes effect at once, and keeps the contents.
#include "../support/files.h"
#include "../support/process.h"

CASE(narrowing_stops_the_very_next_access)
{
    char *memory = map_private(PAGE);
    poke(memory, 'x');
    OK(mprotect(memory, PAGE, PROT_READ));
    CHECK_DENIED(WRITE, memory + 17);
    CHECK_EQ(peek(memory), 'x');
    OK(mprotect(memory, PAGE, PROT_NONE));
    CHECK_DENIED(READ, memory + 17);
    OK(mprotect(memory, PAGE, READ_WRITE));
    CHECK_CAN(WRITE, memory);
    CHECK_EQ(peek(memory), 'x');
}

CASE(a_large_range_is_narrowed_too)
{
    char *memory = map_private(MIB);
    stamp(memory, MIB, 1);
    OK(mprotect(memory, MIB, PROT_READ));
    CHECK_DENIED(WRITE, memory + MIB - 1);
    CHECK_DENIED(WRITE, memory);
    CHECK_STAMPED(memory, MIB, 1);
}

CASE(only_whole_pages_of_the_range_change)
{
    char *memory = map_private(4 * PAGE);
    OK(mprotect(memory + PAGE, PAGE + 1, PROT_READ));
    CHECK_CAN(WRITE, memory + PAGE - 1);
    CHECK_DENIED(WRITE, memory + PAGE);
    CHECK_DENIED(WRITE, memory + 3 * PAGE - 1);
    CHECK_CAN(WRITE, memory + 3 * PAGE);
}

CASE(write_implies_read)
{
    CHECK_CAN(READ, map_at(free_range(PAGE), PAGE, PROT_WRITE, PRIVATE_ANON));
}

CASE(widening_does_not_skip_copy_on_write)
{
    int fd = new_file(PAGE);
    char *of_file = OK(mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, fd, 0));
    char *of_zeroes = map_at(free_range(2 * PAGE), 2 * PAGE, PROT_READ, PRIVATE_ANON);
    CHECK_EQ(peek(of_file), 'a');
    CHECK_FILLED(of_zeroes, 2 * PAGE, 0);
    OK(mprotect(of_file, PAGE, READ_WRITE));
    OK(mprotect(of_zeroes, 2 * PAGE, READ_WRITE));
    poke(of_file, 'x');
    poke(of_zeroes, 'x');
    CHECK_EQ(byte_at(fd, 0), 'a');
    CHECK_EQ(peek(of_zeroes + PAGE), 0);
}

CASE(other_mappings_of_the_page_are_unaffected)
{
    int fd = new_object(PAGE);
    char *first = map_file(fd, PAGE, MAP_SHARED);
    char *second = map_file(fd, PAGE, MAP_SHARED);
    OK(mprotect(first, PAGE, PROT_NONE));
    CHECK_CAN(WRITE, second);
}

static void allow_the_write(int signal, siginfo_t *info, void *context)
{
    (void)signal;
    (void)context;
    mprotect(page_of(info->si_addr), PAGE, READ_WRITE);
}

CASE(a_handler_can_widen_and_resume)
{
    char *memory = map_at(free_range(4 * PAGE), 4 * PAGE, PROT_NONE, PRIVATE_ANON);
    struct sigaction action = {.sa_sigaction = allow_the_write, .sa_flags = SA_SIGINFO};
    OK(sigaction(SIGSEGV, &action, NULL));
    stamp(memory, 4 * PAGE, 1);
    CHECK_STAMPED(memory, 4 * PAGE, 1);
}

CASE(the_programs_own_data_can_be_protected)
{
    static char data[PAGE] __attribute__((aligned(PAGE)));
    OK(mprotect(data, PAGE, PROT_READ));
    CHECK_DENIED(WRITE, data);
}

CASE(a_hole_is_enomem_after_the_pages_before_it_changed)
{
    char *memory = map_private(3 * PAGE);
    OK(munmap(memory + PAGE, PAGE));
    CHECK_FAILS(mprotect(memory + PAGE, 2 * PAGE, PROT_READ), ENOMEM);
    CHECK_FAILS(mprotect(memory, 3 * PAGE, PROT_READ), ENOMEM);
    CHECK_DENIED(WRITE, memory);
    CHECK_CAN(WRITE, memory + 2 * PAGE);
}

CASE(einval_and_the_empty_range)
{
    char *memory = map_private(PAGE);
    CHECK_FAILS(raw_mprotect(memory + 1, PAGE, PROT_READ), EINVAL);
    CHECK_FAILS(mprotect(memory, PAGE, 0x40), EINVAL);
    CHECK_FAILS(mprotect(memory, PAGE, PROT_READ | PROT_GROWSDOWN), EINVAL);
    OK(mprotect(memory, 0, PROT_NONE));
    OK(mprotect(memory + PAGE, 0, PROT_NONE));
    CHECK_CAN(WRITE, memory);
}
