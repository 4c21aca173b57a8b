// msync: its flags and errors.
#include "../support/files.h"

CASE(each_valid_combination_keeps_shared_data)
{
    int fd = new_file(PAGE);
    char *memory = map_file(fd, PAGE, MAP_SHARED);
    const int flags[] = {0, MS_SYNC, MS_ASYNC, MS_INVALIDATE, MS_SYNC | MS_INVALIDATE};
    for (size_t i = 0; i < COUNT(flags); i++) {
        CONTEXT("flags %#x", flags[i]);
        poke(memory, '0' + i);
        OK(msync(memory, 1, flags[i]));
        CHECK_EQ(byte_at(fd, 0), '0' + i);
        CHECK_EQ(peek(memory), '0' + i);
    }
}

CASE(private_changes_are_neither_written_nor_lost)
{
    int fd = new_file(PAGE);
    char *memory = map_file(fd, PAGE, MAP_PRIVATE);
    poke(memory, 'x');
    OK(msync(memory, PAGE, MS_SYNC | MS_INVALIDATE));
    CHECK_EQ(byte_at(fd, 0), 'a');
    CHECK_EQ(peek(memory), 'x');
    OK(msync(map_private(PAGE), PAGE, MS_ASYNC));
}

CASE(einval)
{
    char *memory = map_shared(PAGE);
    CHECK_FAILS(msync(memory + 1, 1, MS_SYNC), EINVAL);
    CHECK_FAILS(msync(memory, PAGE, MS_SYNC | MS_ASYNC), EINVAL);
    CHECK_FAILS(msync(memory, PAGE, 0x100), EINVAL);
}

CASE(enomem)
{
    char *memory = map_shared(PAGE);
    CHECK_FAILS(msync(memory, PAGE + 1, MS_SYNC), ENOMEM);
    CHECK_FAILS(msync(memory - PAGE, 2 * PAGE, MS_ASYNC), ENOMEM);
    OK(msync(memory + PAGE, 0, MS_SYNC));
}

CASE(ebusy)
{
    char *memory = map_file(new_file(2 * PAGE), 2 * PAGE, MAP_SHARED);
    OK(mlock(memory + PAGE, PAGE));
    CHECK_FAILS(msync(memory, 2 * PAGE, MS_INVALIDATE), EBUSY);
    OK(msync(memory, PAGE, MS_INVALIDATE));
    OK(msync(memory, 2 * PAGE, MS_SYNC));
}
