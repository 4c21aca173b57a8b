/* Linked by `--personality`, which defines PAGELAB_SELECTED_PERSONALITY.
 *
 * The C library's start-up needs Linux's MAP_FIXED and mprotect, so the switch happens in a
 * constructor: after that start-up, and before the program's own constructors. */
#include <pagelab.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

__attribute__((constructor(101))) static void pagelab_select_personality(void)
{
    const char *sus = getenv("XPG_SUS_ENV");
    int personality = PAGELAB_SELECTED_PERSONALITY;

    if (personality == PAGELAB_PERSONALITY_AIX && sus && strcmp(sus, "ON") == 0)
        personality = PAGELAB_PERSONALITY_AIX_SUS;
    if (pagelab_personality(personality) == -1 && personality != PAGELAB_PERSONALITY_LINUX)
        fputs("pagelab: this program was built for a personality, but runs outside pagelab: "
              "Linux's rules apply\n",
              stderr);
}
