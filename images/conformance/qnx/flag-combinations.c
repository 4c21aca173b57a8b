// shm_ctl: every combination of its twelve flags is accepted or is EINVAL.
#include "../support/physical.h"

#define ALL_FLAGS                                                                                  \
    (SHMCTL_ANON | SHMCTL_PHYS | SHMCTL_LAZY | SHMCTL_GLOBAL | SHMCTL_PRIV | SHMCTL_LOWERPROT |    \
     SHMCTL_LAZYWRITE | SHMCTL_HIGHUSAGE | SHMCTL_ISADMA | SHMCTL_NOX64K | SHMCTL_NODEFRAG |       \
     SHMCTL_REPEAT)

// For an object that is not special yet, where REPEAT has nothing to repeat.
static bool is_valid(int flags)
{
    bool anon = flags & SHMCTL_ANON;
    bool phys = flags & SHMCTL_PHYS;
    bool lazy = flags & SHMCTL_LAZY;
    if (!(anon || phys || lazy) || (phys && lazy) || (flags & SHMCTL_REPEAT))
        return false;
    if ((flags & SHMCTL_NODEFRAG) && !(anon && phys))
        return false;
    if ((flags & (SHMCTL_ISADMA | SHMCTL_NOX64K)) && (!anon || lazy))
        return false;
    return !((flags & SHMCTL_PRIV) && (flags & SHMCTL_LOWERPROT));
}

CASE(each_combination)
{
    int fd = new_object(0);
    for (int flags = 0; flags <= ALL_FLAGS; flags++) {
        CONTEXT("flags %#x", flags);
        if (!is_valid(flags)) {
            CHECK_FAILS(shm_ctl(fd, flags, VGA_TEXT, PAGE), EINVAL);
            continue;
        }
        OK(shm_ctl(fd, flags, VGA_TEXT, PAGE));
        CHECK_EQ(stat_of(fd).st_size, PAGE);
        close(fd);
        fd = new_object(0);
    }
}

CASE(unknown_bits)
{
    int fd = new_object(0);
    for (unsigned bit = ALL_FLAGS + 1; bit != 0; bit <<= 1)
        CHECK_FAILS(shm_ctl(fd, SHMCTL_ANON | bit, 0, PAGE), EINVAL);
}
