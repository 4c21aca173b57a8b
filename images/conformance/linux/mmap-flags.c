// mmap: MAP_POPULATE, MAP_LOCKED, MAP_NORESERVE and MAP_SHARED_VALIDATE.
#include "../support/files.h"
#include "../support/proc.h"
#include "../support/process.h"

// A bit that neither Linux nor pagelab gives a meaning.
#define UNKNOWN_FLAG 0x1000000

CASE(map_populate_makes_every_page_resident)
{
    char *private = OK(mmap(NULL, 8 * PAGE, READ_WRITE, PRIVATE_ANON | MAP_POPULATE, -1, 0));
    char *shared = OK(mmap(NULL, 8 * PAGE, READ_WRITE, SHARED_ANON | MAP_POPULATE, -1, 0));
    CHECK_EQ(resident_pages(private, 8 * PAGE), 8);
    CHECK_EQ(resident_pages(shared, 8 * PAGE), 8);
    CHECK_FILLED(private, 8 * PAGE, 0);
}

CASE(map_populate_stops_quietly_at_the_end_of_a_file)
{
    char *memory = map_file(new_file(PAGE), 2 * PAGE, MAP_SHARED | MAP_POPULATE);
    CHECK(pagemap_entry(memory) & PAGEMAP_PRESENT);
    CHECK_SIGBUS(READ, memory + PAGE);
}

CASE(map_populate_leaves_inaccessible_memory_out)
{
    char *memory = OK(mmap(NULL, 4 * PAGE, PROT_NONE, PRIVATE_ANON | MAP_POPULATE, -1, 0));
    CHECK_EQ(resident_pages(memory, 4 * PAGE), 0);
}

CASE(map_locked_locks)
{
    char *memory = OK(mmap(NULL, 4 * PAGE, READ_WRITE, PRIVATE_ANON | MAP_LOCKED, -1, 0));
    CHECK_EQ(resident_pages(memory, 4 * PAGE), 4);
    CHECK_EQ(locked_bytes(), 4 * PAGE);
}

CASE(map_locked_obeys_the_lock_limit)
{
    drop_root();
    set_limit(RLIMIT_MEMLOCK, PAGE);
    CHECK_FAILS(mmap(NULL, 2 * PAGE, READ_WRITE, PRIVATE_ANON | MAP_LOCKED, -1, 0), EAGAIN);
    char *unlocked = map_private(2 * PAGE);
    int replacing = PRIVATE_ANON | MAP_LOCKED | MAP_FIXED;
    CHECK_FAILS(mmap(unlocked, 2 * PAGE, READ_WRITE, replacing, -1, 0), EAGAIN);
    set_limit(RLIMIT_MEMLOCK, 0);
    CHECK_FAILS(raw_mmap(NULL, PAGE, READ_WRITE, PRIVATE_ANON | MAP_LOCKED, -1, 0), EPERM);
}

CASE(map_noreserve_allows_more_than_the_machine_has)
{
    skip_unless(read_number("/proc/sys/vm/overcommit_memory") == 0, "heuristic overcommit");
    CHECK_FAILS(mmap(NULL, 32 * TIB, READ_WRITE, PRIVATE_ANON, -1, 0), ENOMEM);
    char *memory = OK(mmap(NULL, 32 * TIB, READ_WRITE, PRIVATE_ANON | MAP_NORESERVE, -1, 0));
    CHECK_CAN(WRITE, memory + 31 * TIB);
}

CASE(only_map_shared_validate_refuses_unknown_flags)
{
    int fd = new_object(PAGE);
    poke(map_file(fd, PAGE, MAP_SHARED_VALIDATE), 'x');
    CHECK_EQ(peek(map_file(fd, PAGE, MAP_SHARED | UNKNOWN_FLAG)), 'x');
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED_VALIDATE | UNKNOWN_FLAG, fd, 0), EOPNOTSUPP);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED_VALIDATE | MAP_SYNC, fd, 0), EOPNOTSUPP);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED_VALIDATE | MAP_ANONYMOUS, -1, 0), EINVAL);
}

CASE(obsolete_flags_and_unknown_protections_are_ignored)
{
    int flags = PRIVATE_ANON | MAP_DENYWRITE | MAP_EXECUTABLE | MAP_STACK;
    CHECK_CAN(WRITE, OK(mmap(NULL, PAGE, READ_WRITE | 0x40, flags, -1, 0)));
}
