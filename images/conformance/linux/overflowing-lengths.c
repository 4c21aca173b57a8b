// Lengths and addresses that wrap around, or exceed the address space, are errors.
#include "../support/files.h"

#define USER_END 0x7ffffffff000UL

// Each of these ends beyond the top of memory, from any address that mmap returns.
static const size_t too_long[] = {-PAGE, -GIB, 1UL << 63, 1UL << 57};

CASE(mmap_of_more_than_there_is)
{
    CHECK_FAILS(raw_mmap(NULL, SIZE_MAX, PROT_NONE, PRIVATE_ANON, -1, 0), ENOMEM);
    CHECK_FAILS(raw_mmap(NULL, USER_END, PROT_NONE, PRIVATE_ANON, -1, 0), ENOMEM);
    for (size_t i = 0; i < COUNT(too_long); i++)
        CHECK_FAILS(raw_mmap(NULL, too_long[i], PROT_NONE, PRIVATE_ANON, -1, 0), ENOMEM);
}

CASE(map_fixed_outside_the_address_space)
{
    const int flags = PRIVATE_ANON | MAP_FIXED;
    CHECK_FAILS(raw_mmap(-PAGE, 2 * PAGE, PROT_READ, flags, -1, 0), ENOMEM);
    CHECK_FAILS(raw_mmap(1UL << 57, PAGE, PROT_READ, flags, -1, 0), ENOMEM);
    CHECK_FAILS(raw_mmap(0xffffc80001000000, PAGE, PROT_READ, flags, -1, 0), ENOMEM);
}

CASE(calls_on_a_range_that_is_too_long)
{
    char *memory = map_private(PAGE);
    unsigned char *pages = (unsigned char *)map_private(PAGE);
    poke(memory, 'x');
    for (size_t i = 0; i < COUNT(too_long); i++) {
        size_t len = too_long[i];
        CONTEXT("length %#zx", len);
        CHECK_FAILS(munmap(memory, len), EINVAL);
        CHECK_FAILS(raw_mmap(memory, len, PROT_NONE, PRIVATE_ANON | MAP_FIXED, -1, 0), ENOMEM);
        CHECK_FAILS(raw_mprotect(memory, len, READ_WRITE), ENOMEM);
        CHECK_FAILS(msync(memory, len, MS_ASYNC), ENOMEM);
        CHECK_FAILS(mincore(memory, len, pages), ENOMEM);
        CHECK_EQ(raw_mremap(memory, PAGE, len, MREMAP_MAYMOVE, 0), MAP_FAILED);
        CHECK_EQ(peek(memory), 'x');
    }
}

CASE(calls_that_tell_a_wrap_from_a_hole)
{
    char *memory = map_private(PAGE);
    CHECK_FAILS(madvise(memory, -PAGE, MADV_NORMAL), EINVAL);
    CHECK_FAILS(madvise(memory, SIZE_MAX, MADV_NORMAL), EINVAL);
    CHECK_FAILS(madvise(memory, 1UL << 57, MADV_NORMAL), ENOMEM);
    CHECK_FAILS(munlock(memory, -PAGE), EINVAL);
    CHECK_FAILS(munlock(memory, 1UL << 57), ENOMEM);
    CHECK_FAILS(munmap(memory, SIZE_MAX), EINVAL);
    CHECK_FAILS(raw_mprotect(memory, SIZE_MAX, PROT_READ), ENOMEM);
    CHECK_CAN(WRITE, memory);
}

CASE(file_offsets)
{
    int fd = new_object(PAGE);
    char byte;
    CHECK_FAILS(ftruncate(fd, -1), EINVAL);
    CHECK_FAILS(pread(fd, &byte, 1, -1), EINVAL);
    CHECK_FAILS(pwrite(fd, "xx", 2, INT64_MAX), EINVAL);
    CHECK_FAILS(lseek(fd, INT64_MAX, SEEK_END), EINVAL);
    CHECK_EQ(stat_of(fd).st_size, PAGE);
}
