// The rest of /proc, and the calls that describe the process and the machine.
#include "../support/files.h"
#include "../support/proc.h"
#include "../support/process.h"
#include <sys/sysinfo.h>
#include <sys/utsname.h>

// Field `number` of /proc/self/stat, counted from 1, after the name and the state.
static long stat_field(int number)
{
    char *rest = strrchr(read_text("/proc/self/stat"), ')') + 3;
    long value = 0;
    for (int at = 4; at <= number; at++)
        value = strtol(rest, &rest, 10);
    return value;
}

static long minor_faults(void)
{
    struct rusage usage;
    OK(getrusage(RUSAGE_SELF, &usage));
    return usage.ru_minflt;
}

CASE(status_and_stat_identify_the_process)
{
    const char *status = read_text("/proc/self/status");
    CHECK_EQ(field(status, "Pid"), getpid());
    CHECK_EQ(field(status, "PPid"), getppid());
    CHECK_EQ(field(status, "Uid"), getuid());
    CHECK_EQ(field(status, "Threads"), 1);
    CHECK(strstr(status, "State:\tR (running)"));
    CHECK_EQ(read_number("/proc/self/stat"), getpid());
    CHECK_EQ(stat_field(4), getppid());
    CHECK_EQ(stat_field(5), getpgrp());
    CHECK_EQ(stat_field(23), status_bytes("VmSize"));
}

CASE(status_follows_mapping_and_touching)
{
    long size = status_bytes("VmSize");
    long data = status_bytes("VmData");
    long resident = status_bytes("RssAnon");
    char *memory = map_private(3 * MIB);
    CHECK_EQ(status_bytes("VmSize"), size + 3 * MIB);
    CHECK_EQ(status_bytes("VmData"), data + 3 * MIB);
    stamp(memory, 3 * MIB, 1);
    // Linux's count may lag by a few pages for each processor.
    CHECK_GE(status_bytes("RssAnon"), resident + 2 * MIB);
    OK(munmap(memory, 3 * MIB));
    CHECK_EQ(status_bytes("VmSize"), size);
    CHECK_GE(status_bytes("VmPeak"), size + 3 * MIB);
}

CASE(getrusage_counts_faults)
{
    char *memory = map_private(16 * PAGE);
    long before = minor_faults();
    stamp(memory, 16 * PAGE, 1);
    CHECK_GE(minor_faults(), before + 16);
}

CASE(fd_links_name_the_open_files)
{
    OK(dup2(OK(open("/dev/zero", O_RDONLY)), 30));
    char target[32] = {0};
    OK(readlink("/proc/self/fd/30", target, sizeof target - 1));
    CHECK_TEXT(target, "/dev/zero");
    close(30);
    CHECK_FAILS(access("/proc/self/fd/30", F_OK), ENOENT);
}

CASE(oom_score_adj_is_kept_and_inherited)
{
    write_number("/proc/self/oom_score_adj", 1000);
    IN_CHILD CHECK_EQ(read_number("/proc/self/oom_score_adj"), 1000);
    CHECK_FAILS(write(OK(open("/proc/self/oom_score_adj", O_WRONLY)), "1001", 4), EINVAL);
}

CASE(meminfo_agrees_with_sysinfo)
{
    struct sysinfo machine;
    OK(sysinfo(&machine));
    CHECK_EQ(system_bytes("MemTotal"), machine.totalram * machine.mem_unit);
    CHECK_EQ(system_bytes("SwapTotal"), machine.totalswap * machine.mem_unit);
    CHECK_LE(system_bytes("MemFree"), system_bytes("MemTotal"));
    CHECK_GE(system_bytes("MemAvailable"), MIB);
}

CASE(the_machine_describes_itself)
{
    struct utsname names;
    OK(uname(&names));
    CHECK_TEXT(names.sysname, "Linux");
    CHECK_TEXT(names.machine, "x86_64");
    CHECK(strstr(read_text("/proc/mounts"), " /dev/shm tmpfs "));
    CHECK_EQ(read_text("/sys/devices/system/cpu/online")[0], '0');
    CHECK_GE(sysconf(_SC_NPROCESSORS_ONLN), 1);
    CHECK_EQ(sysconf(_SC_PAGE_SIZE), PAGE);
}
