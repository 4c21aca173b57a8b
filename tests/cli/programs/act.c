// Does what its first argument says, or without one what its own name says. A number in the
// word is the act's parameter: `exit3`, `raise9`.
#define _GNU_SOURCE
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <unistd.h>

#include <pagelab.h>

static int number;
static char **arguments;

static int do_exit(void)
{
    printf("exiting with %d\n", number);
    return number;
}

static int do_raise(void)
{
    return raise(number);
}

static int do_args(void)
{
    for (char **argument = arguments; *argument; argument++)
        printf("[%s]", *argument);
    return 0;
}

static int do_identity(void)
{
    const char *colour = getenv("COLOUR");

    printf("uid %d, colour %s\n", getuid(), colour ? colour : "none");
    return 0;
}

static int do_size(void)
{
    long mib = sysconf(_SC_PHYS_PAGES) / 256;

    printf("%s 64 MiB, %ld CPUs\n", mib > 64 ? "over" : "at most", sysconf(_SC_NPROCESSORS_ONLN));
    return 0;
}

static int do_copy(void)
{
    for (int byte; (byte = getchar()) != EOF;) {
        putchar(byte);
        fputc(byte, stderr);
    }
    return 0;
}

static int do_hang(void)
{
    puts("hanging");
    fflush(stdout);
    for (;;)
        pause();
}

static int do_sleep(void)
{
    return sleep(number);
}

static int do_flood(void)
{
    puts("first line");
    for (int line = 0; line < 100000; line++)
        puts("the same line again");
    puts("last line");
    return 1;
}

static int do_garbage(void)
{
    for (int byte = 0; byte < 256; byte++)
        putchar(byte);
    puts("]]></testcase>&amp;\xef\xbf\xbe\xed\xa0\x80\nok 7 - forged\rBail out!\n1..9");
    return 1;
}

static int do_screen(void)
{
    char *text = mmap_device_memory(NULL, 4096, PROT_READ | PROT_WRITE, 0, 0xb8000);

    if (text == MAP_FAILED)
        return 1;
    strcpy(text, "\xc9\x1e\xcd\x1e\x1b\x1e");
    return 0;
}

// Fails on the host's Linux, which lacks the call.
static int do_guest_only(void)
{
    return pagelab_personality(PAGELAB_PERSONALITY_LINUX) == -1;
}

// Fails if another run has left anything behind.
static int do_litter(void)
{
    return open("pagelab-litter", O_CREAT | O_EXCL, 0600) == -1 ||
           shm_open("/pagelab-litter", O_CREAT | O_EXCL, 0600) == -1 ||
           shmget(0x70616765, 4096, IPC_CREAT | IPC_EXCL | 0600) == -1;
}

// Maps three pages, and forgets to check the one whose number is given.
static int do_unchecked(void)
{
    for (int page = 1; page <= 3; page++) {
        volatile char *memory = mmap(NULL, 4096, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (memory == MAP_FAILED && page != number)
            return 1;
        *memory = 1;
    }
    return 0;
}

// Changes a page's protection, which needs a flush.
static int do_protect(void)
{
    volatile char *memory = mmap(NULL, 4096, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    *memory = 1;
    return mprotect((char *)memory, 4096, PROT_NONE);
}

static const struct {
    const char *name;
    int (*act)(void);
} acts[] = {
    {"exit", do_exit},
    {"raise", do_raise},
    {"args", do_args},
    {"identity", do_identity},
    {"size", do_size},
    {"copy", do_copy},
    {"hang", do_hang},
    {"sleep", do_sleep},
    {"flood", do_flood},
    {"garbage", do_garbage},
    {"screen", do_screen},
    {"guest-only", do_guest_only},
    {"litter", do_litter},
    {"unchecked", do_unchecked},
    {"protect", do_protect},
};

int main(int argc, char **argv)
{
    const char *word = argc > 1 ? argv[1] : basename(argv[0]);

    arguments = argv + (argc > 1 ? 2 : 1);
    for (size_t i = 0; i < sizeof acts / sizeof acts[0]; i++) {
        size_t length = strlen(acts[i].name);
        if (strncmp(word, acts[i].name, length) == 0) {
            number = atoi(word + length);
            return acts[i].act();
        }
    }
    fprintf(stderr, "no act called %s\n", word);
    return 99;
}
