/* Ends the program with status 1 and the error's text unless the condition holds. */
#ifndef CHECK_H
#define CHECK_H

#include <stdio.h>
#include <stdlib.h>

static inline void check(int condition, const char *what)
{
    if (!condition) {
        perror(what);
        exit(1);
    }
}

#endif
