// What AIX's manual says of mmap in either mode.
// pagelab: --personality aix
#include "modes.h"

CASE_IN_BOTH_MODES(map_variable_takes_a_free_address_and_never_overlaps)
{
    const int flags = PRIVATE_ANON | MAP_VARIABLE;
    char *wanted = free_range(PAGE);
    CHECK_EQ(mmap(wanted, PAGE, READ_WRITE, flags, -1, 0), wanted);
    CHECK_NE(OK(mmap(wanted, PAGE, READ_WRITE, flags, -1, 0)), wanted);
    CHECK_NE(OK(mmap(NULL, PAGE, READ_WRITE, flags, -1, 0)), NULL);
    CHECK_FAILS(mmap(NULL, PAGE, READ_WRITE, PRIVATE_ANON | MAP_FIXED, -1, 0), EINVAL);
}

CASE_IN_BOTH_MODES(anonymous_memory_is_zero_whole_pages_and_shared_with_descendants)
{
    char *memory = map_shared(1);
    CHECK_FILLED(memory, PAGE, 0);
    IN_CHILD poke(memory + PAGE - 1, 'x');
    CHECK_EQ(peek(memory + PAGE - 1), 'x');
}

CASE_IN_BOTH_MODES(a_file_agrees_with_its_mapping_which_outlives_it)
{
    int fd = new_file(2 * PAGE);
    char *memory = OK(mmap(NULL, 2 * PAGE, READ_WRITE, MAP_FILE | MAP_SHARED, fd, 0));
    poke(memory, 'x');
    put_byte(fd, 1, 'y');
    CHECK_EQ(byte_at(fd, 0), 'x');
    CHECK_EQ(peek(memory + 1), 'y');
    close(fd);
    OK(unlink(file_name()));
    CHECK_EQ(peek(memory + PAGE), 'b');
}

CASE_IN_BOTH_MODES(a_private_page_follows_the_file_until_it_is_written)
{
    int fd = new_file(PAGE);
    char *shared = map_file(fd, PAGE, MAP_SHARED);
    char *private = map_file(fd, PAGE, MAP_PRIVATE);
    poke(shared, 'x');
    CHECK_EQ(peek(private), 'x');
    poke(private, 'y');
    poke(shared + 1, 'z');
    CHECK_EQ(peek(private + 1), 'a');
    CHECK_EQ(byte_at(fd, 0), 'x');
}

CASE_IN_BOTH_MODES(whole_pages_past_the_end_are_sigbus)
{
    int fd = new_file(PAGE + 1);
    char *memory = map_file(fd, 3 * PAGE, MAP_SHARED);
    CHECK_CAN(READ, memory + 2 * PAGE - 1);
    CHECK_SIGBUS(READ, memory + 2 * PAGE);
    OK(ftruncate(fd, 0));
    CHECK_SIGBUS(READ, memory);
}

AFTER_EXEC(find_no_mapping)
{
    CHECK_UNMAPPED((char *)atol(case_argument));
}

CASE_IN_BOTH_MODES(fork_keeps_the_protection_and_exec_unmaps)
{
    char *memory = map_at((void *)0x200000000000, PAGE, PROT_READ, PRIVATE_ANON);
    IN_CHILD {
        CHECK_DENIED(WRITE, memory);
        exec_case("find_no_mapping", (long)memory);
    }
}

CASE_IN_BOTH_MODES(mmap64_reaches_past_two_gigabytes)
{
    int fd = new_file(0);
    put_byte(fd, 5 * GIB, 'x');
    CHECK_EQ(peek(OK(mmap64(NULL, PAGE, PROT_READ, MAP_SHARED, fd, 5 * GIB))), 'x');
}

CASE_IN_BOTH_MODES(a_program_can_map_itself_and_a_device_can_fill_a_mapping)
{
    char *image = OK(mmap(NULL, MIB, PROT_READ, MAP_SHARED, open("/proc/self/exe", O_RDONLY), 0));
    CHECK_EQ(memcmp(image, "\177ELF", 4), 0);
    char *memory = map_file(new_file(PAGE), PAGE, MAP_SHARED);
    CHECK_EQ(read(OK(open("/dev/zero", O_RDONLY)), memory, PAGE), PAGE);
    CHECK_FILLED(memory, PAGE, 0);
}
