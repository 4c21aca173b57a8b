// Mappings at and past the end of a file, as the file shrinks and grows.
#include "../support/files.h"
#include "../support/process.h"

CASE(the_last_page_is_padded_and_the_next_is_sigbus)
{
    int fd = new_file(100);
    const int sharing[] = {MAP_SHARED, MAP_PRIVATE};
    for (size_t i = 0; i < COUNT(sharing); i++) {
        char *memory = map_file(fd, 2 * PAGE, sharing[i]);
        CHECK_FILLED(memory + 100, PAGE - 100, 0);
        CHECK_SIGBUS(READ, memory + PAGE);
        CHECK_SIGBUS(WRITE, memory + PAGE + 123);
    }
}

CASE(protection_is_checked_before_the_end)
{
    char *memory = OK(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, new_file(0), 0));
    CHECK_DENIED(WRITE, memory);
    CHECK_SIGBUS(READ, memory);
}

CASE(growth_makes_pages_appear)
{
    int fd = new_file(0);
    char *memory = map_file(fd, 2 * PAGE, MAP_SHARED);
    CHECK_SIGBUS(READ, memory);
    OK(ftruncate(fd, 1));
    CHECK_EQ(peek(memory), 0);
    put_byte(fd, PAGE, 'x');
    CHECK_EQ(peek(memory + PAGE), 'x');
}

CASE(truncation_removes_pages_and_clears_the_tail)
{
    int fd = new_file(2 * PAGE);
    char *memory = map_file(fd, 2 * PAGE, MAP_SHARED);
    memset(memory, 'x', 2 * PAGE);
    OK(ftruncate(fd, 10));
    CHECK_SIGBUS(READ, memory + PAGE);
    CHECK_FILLED(memory, 10, 'x');
    CHECK_FILLED(memory + 10, PAGE - 10, 0);
    OK(ftruncate(fd, 2 * PAGE));
    CHECK_FILLED(memory + 10, 2 * PAGE - 10, 0);
}

CASE(truncation_removes_private_copies_too)
{
    int fd = new_file(2 * PAGE);
    char *memory = map_file(fd, 2 * PAGE, MAP_PRIVATE);
    memset(memory, 'x', 2 * PAGE);
    OK(ftruncate(fd, 10));
    CHECK_SIGBUS(READ, memory + PAGE);
    CHECK_FILLED(memory, PAGE, 'x');
    OK(ftruncate(fd, 2 * PAGE));
    CHECK_FILLED(memory + PAGE, PAGE, 0);
}

CASE(truncation_reaches_other_processes)
{
    char *memory = map_file(new_file(PAGE), PAGE, MAP_SHARED);
    poke(memory, 'x');
    IN_CHILD OK(open(file_name(), O_WRONLY | O_TRUNC));
    CHECK_SIGBUS(READ, memory);
}

CASE(an_unhandled_sigbus_kills)
{
    char *memory = map_file(new_file(0), PAGE, MAP_SHARED);
    IN_CHILD_KILLED_BY(SIGBUS) peek(memory);
}

CASE(a_system_call_gets_efault_instead)
{
    char *memory = map_file(new_object(0), PAGE, MAP_SHARED);
    int fd = new_file(PAGE);
    CHECK_FAILS(read(fd, memory, 1), EFAULT);
    CHECK_FAILS(write(fd, memory, 1), EFAULT);
}
