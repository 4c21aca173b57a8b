// Never sleeps, until the host sets the first byte of its page. `busy churn` forks and maps
// meanwhile.
#include "place.h"

static void churn(void)
{
    char *pages = place(0x20000000, 64 * PAGE, READ_WRITE, -1);
    memset(pages, 1, 64 * PAGE);
    pid_t child = fork();
    MUST(child);
    memset(pages, 2, 32 * PAGE);
    MUST(munmap(pages, 64 * PAGE));
    if (child == 0)
        _exit(0);
    MUST(waitpid(child, NULL, 0));
}

int main(int argc, char **argv)
{
    volatile char *page = place(0x10000000, PAGE, READ_WRITE, -1);
    volatile uint64_t *rounds = (volatile uint64_t *)(page + 8);
    *rounds = 1;
    puts("busy");
    fflush(stdout);
    while (!page[0]) {
        ++*rounds;
        if (argc > 1 && strcmp(argv[1], "churn") == 0)
            churn();
    }
    return page[0];
}
