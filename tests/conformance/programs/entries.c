// Makes mappings whose page-table entries differ in ways that only the host can see, and prints
// the pid, a name and the address of each.
#include "../../../images/conformance/solaris/memcntl.h"
#include <sys/neutrino.h>

static void show(const char *name, char *memory)
{
    poke(memory, 1);
    printf("%d %s %p\n", getpid(), name, memory);
}

static char *map_screen(int flags, int extra_prot)
{
    int fd = new_special(SHMCTL_PHYS | flags, VGA_TEXT, PAGE);
    return OK(mmap(NULL, PAGE, READ_WRITE | extra_prot, MAP_SHARED, fd, 0));
}

CASE(make_entries)
{
    show("anon", map_special(new_special(SHMCTL_ANON, 0, PAGE), PAGE));
    show("phys", map_screen(0, 0));
    OK(ThreadCtl(_NTO_TCTL_IO, 0));
    show("phys-priv", map_screen(SHMCTL_PRIV, 0));
    show("phys-global", map_screen(SHMCTL_GLOBAL, 0));
    show("phys-global-nocache", map_screen(SHMCTL_GLOBAL, PROT_NOCACHE));
    show("phys-lazywrite", map_screen(SHMCTL_LAZYWRITE, 0));
    show("anon-lazywrite", map_special(new_special(SHMCTL_ANON | SHMCTL_LAZYWRITE, 0, PAGE), PAGE));
    show("device", map_physical(VGA_TEXT, PAGE));
    show("device-nocache", OK(mmap_device_memory(0, PAGE, READ_WRITE | PROT_NOCACHE, 0, VGA_TEXT)));
    show("highusage", map_special(new_special(SHMCTL_ANON | SHMCTL_HIGHUSAGE, 0, LARGE_PAGE),
                                  LARGE_PAGE));

    char *memory = OK(mmap(NULL, 2 * LARGE_PAGE, READ_WRITE, PRIVATE_ANON, -1, 0));
    OK(prefer_size(memory, 2 * LARGE_PAGE, MHA_MAPSIZE_VA, LARGE_PAGE));
    show("advised", memory);
    show("split", memory + LARGE_PAGE);
    OK(mprotect(memory + LARGE_PAGE + PAGE, PAGE, PROT_READ));
}
