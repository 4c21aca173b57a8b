// fallocate and holes in memory files.
#include "../support/files.h"

#define PUNCH (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE)

static long allocated_bytes(int fd)
{
    return stat_of(fd).st_blocks * 512;
}

CASE(allocation_grows_the_file_and_keeps_its_data)
{
    int fd = new_object(0);
    put_byte(fd, 0, 'x');
    OK(fallocate(fd, 0, 0, 3 * PAGE));
    CHECK_EQ(stat_of(fd).st_size, 3 * PAGE);
    CHECK_EQ(allocated_bytes(fd), 3 * PAGE);
    CHECK_EQ(byte_at(fd, 0), 'x');
    CHECK_EQ(byte_at(fd, 2 * PAGE), 0);
}

CASE(keep_size_allocates_past_the_end)
{
    int fd = new_object(0);
    OK(fallocate(fd, FALLOC_FL_KEEP_SIZE, 0, 2 * PAGE));
    CHECK_EQ(stat_of(fd).st_size, 0);
    CHECK_EQ(allocated_bytes(fd), 2 * PAGE);
    CHECK_SIGBUS(READ, map_file(fd, PAGE, MAP_SHARED));
}

CASE(a_hole_frees_whole_pages_and_zeroes_the_edges)
{
    int fd = new_object(3 * PAGE);
    char *memory = map_file(fd, 3 * PAGE, MAP_SHARED);
    memset(memory, 'x', 3 * PAGE);
    OK(fallocate(fd, PUNCH, PAGE - 10, PAGE + 20));
    CHECK_EQ(allocated_bytes(fd), 2 * PAGE);
    CHECK_EQ(stat_of(fd).st_size, 3 * PAGE);
    CHECK_FILLED(memory, PAGE - 10, 'x');
    CHECK_FILLED(memory + PAGE - 10, PAGE + 20, 0);
    CHECK_FILLED(memory + 2 * PAGE + 10, PAGE - 10, 'x');
}

CASE(a_hole_spares_private_copies)
{
    int fd = new_object(PAGE);
    char *memory = map_file(fd, PAGE, MAP_PRIVATE);
    poke(memory, 'x');
    OK(fallocate(fd, PUNCH, 0, PAGE));
    CHECK_EQ(peek(memory), 'x');
}

CASE(lseek_finds_data_and_holes)
{
    int fd = new_object(8 * PAGE);
    put_byte(fd, 3 * PAGE, 'x');
    CHECK_EQ(lseek(fd, 0, SEEK_DATA), 3 * PAGE);
    CHECK_EQ(lseek(fd, 3 * PAGE, SEEK_HOLE), 4 * PAGE);
    CHECK_FAILS(lseek(fd, 4 * PAGE, SEEK_DATA), ENXIO);
}

CASE(errors)
{
    int fd = new_object(PAGE);
    CHECK_FAILS(fallocate(fd, 0, 0, 0), EINVAL);
    CHECK_FAILS(fallocate(fd, 0, -1, PAGE), EINVAL);
    CHECK_FAILS(fallocate(fd, 0, INT64_MAX, INT64_MAX), EFBIG);
    CHECK_FAILS(fallocate(fd, FALLOC_FL_PUNCH_HOLE, 0, PAGE), EOPNOTSUPP);
    CHECK_FAILS(fallocate(OK(shm_open(object_name(), O_RDONLY, 0)), 0, 0, PAGE), EBADF);
}
