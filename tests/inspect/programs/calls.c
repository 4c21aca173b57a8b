// Makes more calls than the trace ring holds, each with its own number as an argument.
#include "place.h"

#define CALLS 60000

int main(void)
{
    for (int call = 0; call < CALLS; call++)
        close(1000000 + call);
    return 0;
}
