// What AIX's manual says of mprotect, msync and munmap in either mode.
// pagelab: --personality aix --share {dir}:/host:rw
#include "../support/segments.h"
#include "modes.h"

CASE_IN_BOTH_MODES(mprotect_changes_whole_pages_of_a_mapping)
{
    char *memory = map_private(2 * PAGE);
    poke(memory, 'x');
    OK(raw_mprotect(memory, 1, PROT_READ));
    CHECK_DENIED(WRITE, memory + PAGE - 1);
    CHECK_CAN(WRITE, memory + PAGE);
    OK(mprotect(memory, PAGE, PROT_NONE));
    CHECK_DENIED(READ, memory);
}

CASE_IN_BOTH_MODES(mprotect_errors)
{
    new_file(PAGE);
    char *memory = OK(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, open(file_name(), O_RDONLY), 0));
    CHECK_FAILS(mprotect(memory, PAGE, READ_WRITE), EACCES);
    CHECK_FAILS(mprotect(memory, PAGE, 0x40), EINVAL);
    CHECK_FAILS(raw_mprotect(memory + 1, 1, PROT_READ), EINVAL);
}

CASE_IN_BOTH_MODES(msync_writes_and_invalidates_a_shared_mapping)
{
    int fd = OK(open("/host/file", O_RDWR | O_CREAT | O_TRUNC, 0600));
    OK(ftruncate(fd, PAGE));
    char *memory = map_file(fd, PAGE, MAP_SHARED);
    stamp(memory, PAGE, 1);
    OK(msync(memory, 1, MS_ASYNC));
    OK(msync(memory, 1, MS_SYNC));
    OK(msync(memory, 1, MS_INVALIDATE));
    CHECK_EQ(resident_pages(memory, PAGE), 0);
    CHECK_STAMPED(memory, PAGE, 1);
}

CASE_IN_BOTH_MODES(msync_of_private_memory_may_only_invalidate)
{
    static char data[PAGE] __attribute__((aligned(PAGE)));
    char *memory = map_file(new_file(PAGE), PAGE, MAP_PRIVATE);
    CHECK_FAILS(msync(memory, PAGE, MS_SYNC), EINVAL);
    CHECK_FAILS(msync(memory, PAGE, MS_ASYNC), EINVAL);
    CHECK_FAILS(msync(data, PAGE, MS_SYNC), EINVAL);
    OK(msync(memory, PAGE, MS_INVALIDATE));
}

CASE_IN_BOTH_MODES(msync_errors)
{
    char *memory = map_file(new_file(PAGE), PAGE, MAP_SHARED);
    CHECK_FAILS(msync(memory, PAGE + 1, MS_SYNC), ENOMEM);
    CHECK_FAILS(msync(memory + 1, 1, MS_SYNC), EINVAL);
    CHECK_FAILS(msync(memory, PAGE, 0x100), EINVAL);
}

CASE_IN_BOTH_MODES(munmap_removes_whole_pages_of_a_mapping)
{
    char *memory = map_private(2 * PAGE);
    stamp(memory, 2 * PAGE, 1);
    CHECK_FAILS(munmap(memory + 1, 1), EINVAL);
    OK(munmap(memory, 1));
    CHECK_UNMAPPED(memory + PAGE - 1);
    CHECK_CAN(WRITE, memory + PAGE);
}

CASE_IN_BOTH_MODES(munmap_leaves_other_memory_alone)
{
    static char data[PAGE] __attribute__((aligned(PAGE)));
    char *range = free_range(2 * PAGE);
    int segment = new_segment(PAGE, 0600);
    OK(shmat(segment, range, 0));
    OK(shmctl(segment, IPC_RMID, NULL));
    map_at(range + PAGE, PAGE, READ_WRITE, PRIVATE_ANON);
    char *others[] = {data, page_of(&range), page_of(malloc(1)), range};
    for (size_t i = 0; i < COUNT(others); i++) {
        OK(munmap(others[i], 2 * PAGE));
        CHECK_CAN(WRITE, others[i]);
    }
    CHECK_UNMAPPED(range + PAGE);
}
