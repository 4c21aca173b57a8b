// Terabytes of address space cost only what is touched.
#include "../support/files.h"
#include "../support/proc.h"
#include "../support/process.h"

#define RESERVED (16 * TIB)

CASE(a_reservation_is_committed_piece_by_piece)
{
    long resident = status_bytes("VmRSS");
    char *range = OK(mmap(NULL, RESERVED, PROT_NONE, PRIVATE_ANON, -1, 0));
    for (size_t offset = 0; offset < RESERVED; offset += TIB) {
        OK(mprotect(range + offset, PAGE, READ_WRITE));
        stamp(range + offset, PAGE, offset / TIB);
    }
    CHECK_DENIED(READ, range + RESERVED - 1);
    CHECK_GE(status_bytes("VmSize"), RESERVED);
    CHECK_LE(status_bytes("VmRSS"), resident + 2 * MIB);
    IN_CHILD CHECK_STAMPED(range + 9 * TIB, PAGE, 9);
    OK(munmap(range, RESERVED));
    CHECK_UNMAPPED(range + 9 * TIB);
}

CASE(calls_on_the_whole_range_finish)
{
    char *range = OK(mmap(NULL, RESERVED, READ_WRITE, PRIVATE_ANON | MAP_NORESERVE, -1, 0));
    poke(range + 5 * TIB, 'x');
    OK(mprotect(range, RESERVED, PROT_READ));
    OK(msync(range, RESERVED, MS_ASYNC));
    OK(munlock(range, RESERVED));
    CHECK_LE(smaps_bytes(range, "Rss"), LARGE_PAGE);
    range = OK(mremap(range, RESERVED, RESERVED, MREMAP_MAYMOVE | MREMAP_FIXED,
                      align_up(free_range(RESERVED + GIB), GIB) + (uintptr_t)range % GIB));
    CHECK_EQ(peek(range + 5 * TIB), 'x');
    OK(madvise(range, RESERVED, MADV_DONTNEED));
    CHECK_EQ(peek(range + 5 * TIB), 0);
}

CASE(a_sparse_object_of_a_terabyte)
{
    int fd = new_object(TIB);
    char *memory = map_file(fd, TIB, MAP_SHARED);
    poke(memory + TIB - 1, 'x');
    CHECK_EQ(byte_at(fd, TIB - 1), 'x');
    OK(ftruncate(fd, 0));
    CHECK_SIGBUS(READ, memory + TIB - 1);
}

CASE(the_address_space_runs_out)
{
    int count = 0;
    while (count < 16 && mmap(NULL, RESERVED, PROT_NONE, PRIVATE_ANON, -1, 0) != MAP_FAILED)
        count++;
    CHECK_EQ(errno, ENOMEM);
    CHECK_GE(count, 6);
    CHECK_LE(count, 7);
}
