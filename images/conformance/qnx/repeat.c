// SHMCTL_REPEAT: strided physical objects.
// pagelab: --window frame@0xd0000000:1M
#include "../support/physical.h"

CASE(each_run_is_one_physical_stride_further)
{
    const size_t run = 2 * PAGE;
    const size_t stride = 5 * PAGE;
    int fd = new_special(SHMCTL_PHYS, WINDOW + PAGE, run);
    OK(shm_ctl(fd, SHMCTL_REPEAT, stride, 4));
    CHECK_EQ(stat_of(fd).st_size, 4 * run);

    char *memory = map_special(fd, 4 * run);
    char *window = map_physical(WINDOW, MIB);
    memset(window, 0, MIB);
    memset(memory, 'x', 4 * run);
    for (size_t offset = 0; offset < 4 * run; offset += PAGE)
        CHECK_EQ(physical_address(memory + offset),
                 WINDOW + PAGE + offset / run * stride + offset % run);
    for (size_t row = 0; row < 4; row++) {
        CHECK_FILLED(window + PAGE + row * stride, run, 'x');
        CHECK_FILLED(window + PAGE + row * stride + run, stride - run, 0);
    }
}

CASE(a_part_can_be_mapped_and_contiguity_ends_with_the_run)
{
    int fd = new_special(SHMCTL_PHYS, WINDOW, 2 * PAGE);
    OK(shm_ctl(fd, SHMCTL_REPEAT, 8 * PAGE, 3));
    char *part = OK(mmap(NULL, 3 * PAGE, PROT_READ, MAP_SHARED, fd, 3 * PAGE));
    off_t physical;
    size_t contiguous;
    OK(mem_offset(part, NOFD, 3 * PAGE, &physical, &contiguous));
    CHECK_EQ(physical, WINDOW + 9 * PAGE);
    CHECK_EQ(contiguous, PAGE);
    CHECK_FAILS(mmap(NULL, 7 * PAGE, PROT_READ, MAP_SHARED, fd, 0), ENXIO);
}

CASE(the_count_includes_the_first_run)
{
    int fd = new_special(SHMCTL_PHYS, WINDOW, PAGE);
    OK(shm_ctl(fd, SHMCTL_REPEAT, 2 * PAGE, 1));
    CHECK_EQ(stat_of(fd).st_size, PAGE);
}

CASE(it_follows_phys_once)
{
    CHECK_FAILS(shm_ctl(new_object(PAGE), SHMCTL_REPEAT, PAGE, 2), EINVAL);
    int contiguous = new_special(SHMCTL_ANON | SHMCTL_PHYS, 0, PAGE);
    CHECK_FAILS(shm_ctl(contiguous, SHMCTL_REPEAT, PAGE, 2), EBADF);
    int fd = new_special(SHMCTL_PHYS, WINDOW, PAGE);
    OK(shm_ctl(fd, SHMCTL_REPEAT, 2 * PAGE, 2));
    CHECK_FAILS(shm_ctl(fd, SHMCTL_REPEAT, 2 * PAGE, 2), EBADF);
}

CASE(einval_leaves_the_single_run)
{
    int fd = new_special(SHMCTL_PHYS, WINDOW, PAGE);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_REPEAT, 2 * PAGE, 0), EINVAL);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_REPEAT, 2 * PAGE + 1, 2), EINVAL);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_REPEAT, 1UL << 63, 3), EINVAL);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_REPEAT, PAGE, 1UL << 60), EINVAL);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_REPEAT, MIB / 2, 3), EINVAL);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_REPEAT | SHMCTL_GLOBAL, 2 * PAGE, 2), EINVAL);
    CHECK_EQ(stat_of(fd).st_size, PAGE);
    OK(shm_ctl(fd, SHMCTL_REPEAT, MIB / 2, 2));
}

CASE(a_later_run_cannot_reach_the_kernel)
{
    int fd = new_special(SHMCTL_PHYS, KERNEL_IMAGE - MIB, PAGE);
    CHECK_FAILS(shm_ctl(fd, SHMCTL_REPEAT, MIB, 2), EPERM);
}
