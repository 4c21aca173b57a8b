// For what holds in both of AIX's modes.
#pragma once

#include "../support/files.h"
#include "../support/proc.h"
#include "../support/process.h"
#include <pagelab.h>

static inline void in_mode(int personality, const char *name, void (*run)(void))
{
    IN_CHILD {
        CONTEXT("%s", name);
        OK(pagelab_personality(personality));
        run();
    }
}

// Returns 0 if the limit is not kept.
static inline int error_at_the_mapping_limit(void)
{
    skip_unless(in_pagelab(), "a machine of its own");
    const char *path = "/proc/sys/vm/max_map_count";
    unsigned long before = read_number(path);
    int fd = new_file(PAGE);
    int error = 0;
    write_number(path, 100);
    for (int count = 0; count <= 100 && !error; count++)
        if (mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, 0) == MAP_FAILED)
            error = errno;
    write_number(path, before);
    return error;
}

#define CASE_IN_BOTH_MODES(name)                                                                   \
    static void name##_body(void);                                                                 \
    CASE(name)                                                                                     \
    {                                                                                              \
        choose_names();                                                                            \
        in_mode(PAGELAB_PERSONALITY_AIX, "default mode", name##_body);                             \
        in_mode(PAGELAB_PERSONALITY_AIX_SUS, "XPG_SUS_ENV=ON", name##_body);                       \
    }                                                                                              \
    static void name##_body(void)
