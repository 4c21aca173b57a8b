// A thousand processes at once, all sharing one page.
#include "../support/memory.h"
#include "../support/process.h"

#define PROCESSES 1000

CASE(a_thousand_children_live_together)
{
    char *answers = map_shared(PROCESSES);
    int gate[2];
    OK(pipe(gate));
    for (int i = 0; i < PROCESSES; i++) {
        if (OK(fork()) != 0)
            continue;
        // The read ends when the parent and every child have closed the other end.
        char nothing;
        close(gate[1]);
        answers[i] = read(gate[0], &nothing, 1) == 0;
        _exit(0);
    }
    CHECK_FILLED(answers, PROCESSES, 0);
    close(gate[1]);
    for (int i = 0; i < PROCESSES; i++) {
        int status;
        OK(wait(&status));
        CHECK_EQ(status, 0);
    }
    CHECK_FAILS(wait(NULL), ECHILD);
    CHECK_FILLED(answers, PROCESSES, 1);
}
