// The manual's table of combinations: who gets which address, and who may touch it.
// pagelab: --window large@0xc0000000:8M
#include "../support/physical.h"
#include "../support/process.h"
#include <sys/neutrino.h>

#define WINDOW_START 0xffff960000000000UL
#define WINDOW_END 0xffff968000000000UL
#define SIZE (2 * PAGE)

enum audience { MAPPERS, PRIVILEGED, EVERYONE };

static bool is_global(const void *addr)
{
    return WINDOW_START <= (uintptr_t)addr && (uintptr_t)addr < WINDOW_END;
}

static void check_reach(char *addr, bool allowed)
{
    CHECK_EQ(fault_of(read_from, addr).signal, allowed ? 0 : SIGSEGV);
    CHECK_EQ(fault_of(write_to, addr + PAGE).signal, allowed ? 0 : SIGSEGV);
    if (allowed)
        CHECK_STAMPED(addr, SIZE, 1);

    // The kernel's accesses on the process's behalf follow the same rule.
    CHECK_EQ(pwrite(OK(memfd_create("sink", 0)), addr, 1, 0), allowed ? 1 : -1);
}

// The outsider is forked before the object is mapped, so it inherits no mapping.
static void check_row(int flags, enum audience audience)
{
    int fd = new_special(flags, VGA_TEXT, SIZE);
    bool one_address = flags & SHMCTL_GLOBAL;
    struct peer peer = fork_peer();
    if (peer.pid == 0) {
        char *theirs = (char *)hear(peer);
        CONTEXT("an outsider");
        check_reach(theirs, audience == EVERYONE);
        IN_CHILD {
            CONTEXT("an outsider with I/O privilege");
            OK(ThreadCtl(_NTO_TCTL_IO, 0));
            check_reach(theirs, audience != MAPPERS);
        }

        CONTEXT("a second mapper");
        char *mine = map_special(fd, SIZE);
        CHECK(is_global(mine));
        CHECK_EQ(mine == theirs, one_address);
        check_reach(mine, audience != PRIVILEGED);
        check_reach(theirs, audience == EVERYONE || (audience == MAPPERS && one_address));

        CONTEXT("a mapper that has unmapped");
        OK(munmap(mine, SIZE));
        check_reach(theirs, audience == EVERYONE);
        _exit(0);
    }

    char *memory = map_special(fd, SIZE);
    CHECK(is_global(memory));
    OK(ThreadCtl(_NTO_TCTL_IO, 0));
    stamp(memory, SIZE, 1);
    tell(peer, (long)memory);
    join(peer);
    check_reach(memory, true);
    OK(munmap(memory, SIZE));
    check_reach(memory, false);
}

CASE(anon_global)
{
    check_row(SHMCTL_ANON | SHMCTL_GLOBAL, MAPPERS);
}

CASE(anon_global_priv)
{
    check_row(SHMCTL_ANON | SHMCTL_GLOBAL | SHMCTL_PRIV, PRIVILEGED);
}

CASE(anon_global_lowerprot)
{
    check_row(SHMCTL_ANON | SHMCTL_GLOBAL | SHMCTL_LOWERPROT, EVERYONE);
}

CASE(phys)
{
    check_row(SHMCTL_PHYS, MAPPERS);
}

CASE(phys_priv)
{
    check_row(SHMCTL_PHYS | SHMCTL_PRIV, PRIVILEGED);
}

CASE(phys_lowerprot)
{
    check_row(SHMCTL_PHYS | SHMCTL_LOWERPROT, EVERYONE);
}

CASE(phys_global)
{
    check_row(SHMCTL_PHYS | SHMCTL_GLOBAL, MAPPERS);
}

CASE(phys_global_priv)
{
    check_row(SHMCTL_PHYS | SHMCTL_GLOBAL | SHMCTL_PRIV, PRIVILEGED);
}

CASE(phys_global_lowerprot)
{
    check_row(SHMCTL_PHYS | SHMCTL_GLOBAL | SHMCTL_LOWERPROT, EVERYONE);
}

CASE(anon_alone_or_with_phys_stays_in_the_process)
{
    CHECK(!is_global(map_special(new_special(SHMCTL_ANON, 0, SIZE), SIZE)));
    CHECK(!is_global(map_special(new_special(SHMCTL_ANON | SHMCTL_PHYS, 0, SIZE), SIZE)));
}

CASE(anon_global_is_mapped_whole)
{
    int fd = new_special(SHMCTL_ANON | SHMCTL_GLOBAL, 0, SIZE);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, 0), EINVAL);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, PAGE), EINVAL);
    CHECK_FILLED(map_special(fd, SIZE), SIZE, 0);
}

CASE(a_part_of_phys_global_lies_at_its_offset)
{
    int fd = new_special(SHMCTL_PHYS | SHMCTL_GLOBAL, 0xc0000000, 8 * MIB);
    char *part = OK(mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, 5 * MIB));
    CHECK_EQ(physical_address(part), 0xc0000000 + 5 * MIB);
    CHECK_EQ(map_special(fd, 8 * MIB) + 5 * MIB, part);
}

CASE(each_mapping_of_phys_is_new_and_objects_do_not_overlap)
{
    int fd = new_special(SHMCTL_PHYS, VGA_TEXT, SIZE);
    char *first = map_special(fd, SIZE);
    char *second = map_special(fd, SIZE);
    char *other = map_special(new_special(SHMCTL_ANON | SHMCTL_GLOBAL, 0, SIZE), SIZE);
    CHECK_GE(labs(first - second), SIZE);
    CHECK_GE(labs(first - other), SIZE);
    CHECK_GE(labs(second - other), SIZE);
}

CASE(an_object_may_have_up_to_a_gigabyte)
{
    const int flags = SHMCTL_LAZY | SHMCTL_GLOBAL;
    CHECK_CAN(WRITE, map_special(new_special(flags, 0, GIB), GIB) + GIB - 1);
    CHECK_FAILS(shm_ctl(new_object(0), flags, 0, GIB + PAGE), EINVAL);
}

AFTER_EXEC(find_it_out_of_reach)
{
    check_reach((char *)atol(case_argument), false);
}

CASE(fork_passes_the_mapping_on_and_exec_drops_it)
{
    char *memory = map_special(new_special(SHMCTL_ANON | SHMCTL_GLOBAL, 0, SIZE), SIZE);
    stamp(memory, SIZE, 1);
    IN_CHILD {
        check_reach(memory, true);
        exec_case("find_it_out_of_reach", (long)memory);
    }
}

CASE(an_outsider_loses_access_when_the_last_mapper_goes)
{
    int fd = new_special(SHMCTL_ANON | SHMCTL_GLOBAL | SHMCTL_LOWERPROT, 0, SIZE);
    struct peer peer = fork_peer();
    if (peer.pid == 0) {
        char *memory = map_special(fd, SIZE);
        stamp(memory, SIZE, 1);
        tell(peer, (long)memory);
        hear(peer);
        _exit(0);
    }
    char *theirs = (char *)hear(peer);
    check_reach(theirs, true);
    tell(peer, 0);
    join(peer);
    check_reach(theirs, false);
}
