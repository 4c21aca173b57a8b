// For what holds in both of AIX's modes.
#pragma once

#include "../support/files.h"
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

#define CASE_IN_BOTH_MODES(name)                                                                   \
    static void name##_body(void);                                                                 \
    CASE(name)                                                                                     \
    {                                                                                              \
        choose_names();                                                                            \
        in_mode(PAGELAB_PERSONALITY_AIX, "default mode", name##_body);                             \
        in_mode(PAGELAB_PERSONALITY_AIX_SUS, "XPG_SUS_ENV=ON", name##_body);                       \
    }                                                                                              \
    static void name##_body(void)
