// mmap_device_memory, and QNX's flags for mmap.
#include "../support/physical.h"
#include "../support/process.h"

CASE(device_memory_is_shared_whatever_the_flags_say)
{
    char *memory = OK(mmap_device_memory(NULL, PAGE, READ_WRITE | PROT_NOCACHE, MAP_PRIVATE,
                                         VGA_TEXT));
    IN_CHILD stamp(memory, PAGE, 1);
    CHECK_STAMPED(memory, PAGE, 1);
    CHECK_EQ(physical_address(memory), VGA_TEXT);
}

CASE(an_unaligned_address_keeps_its_offset)
{
    char *memory = map_physical(VGA_TEXT + PAGE - 2, 4);
    CHECK_EQ(physical_address(memory + 3), VGA_TEXT + PAGE + 1);
    OK(munmap_device_memory(memory, 4));
    CHECK_UNMAPPED(memory);
    CHECK_UNMAPPED(memory + 3);
}

CASE(map_fixed_and_protection_apply)
{
    char *wanted = free_range(PAGE);
    CHECK_EQ(mmap_device_memory(wanted, PAGE, PROT_READ, MAP_FIXED, VGA_TEXT), wanted);
    CHECK_DENIED(WRITE, wanted);
}

CASE(the_memory_keeps_its_contents_when_unmapped)
{
    char *memory = map_physical(VGA_START, PAGE);
    stamp(memory, PAGE, 2);
    OK(munmap_device_memory(memory, PAGE));
    CHECK_STAMPED(map_physical(VGA_START, PAGE), PAGE, 2);
}

CASE(errors)
{
    CHECK_FAILS(mmap_device_memory(NULL, 0, PROT_READ, 0, VGA_TEXT), EINVAL);
    CHECK_FAILS(mmap_device_memory(NULL, PAGE, PROT_READ, 0, ROM_HOLE), ENXIO);
    CHECK_FAILS(mmap_device_memory(NULL, 2, PROT_READ, 0, ROM_HOLE - 1), ENXIO);
    CHECK_FAILS(mmap_device_memory(NULL, PAGE, PROT_READ, 0, TIB), ENXIO);
    CHECK_FAILS(mmap_device_memory(NULL, 2 * PAGE, PROT_READ, 0, -PAGE), ENXIO);
    CHECK_FAILS(mmap_device_memory(NULL, PAGE, PROT_READ, 0, KERNEL_IMAGE), EPERM);
    CHECK_FAILS(munmap_device_memory(map_physical(VGA_TEXT, PAGE), 0), EINVAL);
}

CASE(map_phys_takes_the_offset_as_a_physical_address)
{
    char *memory = OK(mmap(NULL, PAGE, READ_WRITE, MAP_SHARED | MAP_PHYS, NOFD, VGA_TEXT));
    CHECK_EQ(physical_address(memory), VGA_TEXT);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED | MAP_PHYS, NOFD, ROM_HOLE), ENXIO);
    drop_root();
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_SHARED | MAP_PHYS, NOFD, VGA_TEXT), EPERM);
}

CASE(map_anon_with_map_phys_is_contiguous_with_any_sharing_flag_or_none)
{
    const int sharing[] = {0, MAP_SHARED, MAP_PRIVATE};
    for (size_t i = 0; i < COUNT(sharing); i++) {
        CONTEXT("sharing %d", sharing[i]);
        int flags = MAP_ANON | MAP_PHYS | sharing[i];
        char *memory = OK(mmap(NULL, 37 * PAGE, READ_WRITE | PROT_NOCACHE, flags, NOFD, 0));
        CHECK_EQ(resident_pages(memory, 37 * PAGE), 37);
        CHECK_FILLED(memory, 37 * PAGE, 0);
        stamp(memory, 37 * PAGE, 1);
        CHECK_CONTIGUOUS(memory, 37 * PAGE);
        IN_CHILD stamp(memory, 37 * PAGE, 2);
        CHECK_STAMPED(memory, 37 * PAGE, 2);
        CHECK_FAILS(mmap(NULL, PAGE, READ_WRITE, flags | MAP_LAZY, NOFD, 0), EINVAL);
    }
}

CASE(map_below16m_is_low)
{
    char *memory = OK(mmap(NULL, 3 * PAGE, READ_WRITE, SHARED_ANON | MAP_BELOW16M, NOFD, 0));
    CHECK_LE(physical_address(memory + 3 * PAGE - 1), ISA_LIMIT - 1);
}

CASE(map_lazy_allocates_exactly_the_pages_that_are_touched)
{
    const int sharing[] = {SHARED_ANON, PRIVATE_ANON};
    for (size_t i = 0; i < COUNT(sharing); i++) {
        char *memory = OK(mmap(NULL, 16 * MIB, READ_WRITE, sharing[i] | MAP_LAZY, NOFD, 0));
        stamp(memory, 100 * PAGE, 1);
        CHECK_EQ(resident_pages(memory, 16 * MIB), 100);
    }
}
