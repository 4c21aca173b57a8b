// Says which C library it was built with, and whether it runs at the address it was linked for.
#include <elf.h>
#include <stdio.h>

extern const Elf64_Ehdr __ehdr_start;

int main(void)
{
#ifdef __GLIBC__
    const char *library = "glibc";
#else
    const char *library = "musl";
#endif
    printf("%s, %s\n", library, __ehdr_start.e_type == ET_DYN ? "relocated" : "fixed");
    return 0;
}
