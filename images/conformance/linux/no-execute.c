// Only memory with PROT_EXEC can be executed.
#include "../support/files.h"

CASE(data_the_heap_and_the_stack_cannot)
{
    static char data[16];
    char stack[16];
    char *places[] = {data, malloc(16), stack, map_private(PAGE), map_shared(PAGE)};
    for (size_t i = 0; i < COUNT(places); i++) {
        CONTEXT("place %zu", i);
        write_function(places[i], 1);
        CHECK_DENIED(EXECUTE, places[i]);
    }
}

CASE(an_untouched_page_cannot)
{
    CHECK_DENIED(EXECUTE, map_private(PAGE));
}

CASE(mprotect_grants_and_revokes)
{
    char *memory = map_private(PAGE);
    for (int value = 1; value <= 3; value++) {
        int (*function)(void) = write_function(memory, value);
        OK(mprotect(memory, PAGE, PROT_READ | PROT_EXEC));
        CHECK_EQ(function(), value);
        OK(mprotect(memory, PAGE, READ_WRITE));
        CHECK_DENIED(EXECUTE, memory);
    }
}

CASE(code_written_through_one_mapping_runs_through_another)
{
    int fd = OK(memfd_create("code", 0));
    OK(ftruncate(fd, PAGE));
    char *writable = map_file(fd, PAGE, MAP_SHARED);
    int (*function)(void) = (int (*)(void))OK(mmap(NULL, PAGE, PROT_EXEC, MAP_SHARED, fd, 0));
    write_function(writable, 1);
    CHECK_EQ(function(), 1);
    write_function(writable, 2);
    CHECK_EQ(function(), 2);
}

CASE(code_and_constants_cannot_be_written)
{
    CHECK_DENIED(WRITE, (void *)main);
    CHECK_DENIED(WRITE, "a constant");
}
