// System V limits: 4,096 segments, and the settings under /proc/sys/kernel.
#include "../support/proc.h"
#include "../support/process.h"
#include "../support/segments.h"

#define SEGMENTS 4096

CASE(all_4096_segments_can_be_used)
{
    // On a host, using up the table must not starve other programs.
    skip_unless(in_pagelab() || unshare(CLONE_NEWIPC) == 0 ||
                    unshare(CLONE_NEWUSER | CLONE_NEWIPC) == 0,
                "an IPC namespace");
    static int ids[SEGMENTS];
    for (int i = 0; i < SEGMENTS; i++)
        ids[i] = OK(shmget(i + 1, PAGE, IPC_CREAT | IPC_EXCL | 0666));
    CHECK_FAILS(shmget(IPC_PRIVATE, PAGE, 0600), ENOSPC);

    for (int i = 0; i < SEGMENTS; i += 64)
        stamp(attach(ids[i]), PAGE, i);
    for (int i = 0; i < SEGMENTS; i += 64) {
        CHECK_EQ(shmget(i + 1, 0, 0), ids[i]);
        CHECK_STAMPED(attach(ids[i]), PAGE, i);
    }

    struct shm_info usage;
    CHECK_EQ(shmctl(0, SHM_INFO, (struct shmid_ds *)&usage), SEGMENTS - 1);
    CHECK_EQ(usage.used_ids, SEGMENTS);
    CHECK_EQ(usage.shm_tot, SEGMENTS);
    CHECK_EQ(usage.shm_rss + usage.shm_swp, SEGMENTS / 64);
    for (int i = 0; i < SEGMENTS; i++)
        OK(shmctl(ids[i], IPC_RMID, NULL));
}

// With this setting, two one-page segments fit, and then one of `size` bytes gives `error`.
static void check_limit(const char *path, unsigned long value, size_t size, int error)
{
    skip_unless(in_pagelab(), "a machine of its own");
    unsigned long before = read_number(path);
    write_number(path, value);
    new_segment(PAGE, 0600);
    new_segment(PAGE, 0600);
    CHECK_FAILS(shmget(IPC_PRIVATE, size, 0600), error);
    write_number(path, before);
    new_segment(size, 0600);
}

CASE(shmmax_limits_the_size)
{
    check_limit("/proc/sys/kernel/shmmax", PAGE, PAGE + 1, EINVAL);
}

CASE(shmmni_limits_the_count)
{
    check_limit("/proc/sys/kernel/shmmni", 2, PAGE, ENOSPC);
}

CASE(shmall_limits_the_pages)
{
    check_limit("/proc/sys/kernel/shmall", 3, PAGE + 1, ENOSPC);
}
