// Executables with odd segments, which a packer or a hand-made linker script can produce.
#include "../support/process.h"
#include "../support/files.h"
#include <elf.h>

#define BASE 0x400000
#define FILLER 0x55

// The file has a page of code and a page of FILLER, and its second segment maps 16 bytes of that.
static struct {
    Elf64_Ehdr header;
    Elf64_Phdr code;
    Elf64_Phdr data;
    unsigned char instructions[PAGE - sizeof(Elf64_Ehdr) - 2 * sizeof(Elf64_Phdr)];
    unsigned char filler[PAGE];
} image;

// The program exits with the byte at `offset` in its second segment.
static void prepare(uint32_t offset)
{
    // movzx edi, byte ptr [address]; mov eax, SYS_exit; syscall
    unsigned char code[] = {0x0f, 0xb6, 0x3c, 0x25, 0, 0, 0, 0, 0xb8, SYS_exit, 0, 0, 0, 0x0f, 0x05};
    memcpy(code + 4, &(uint32_t){BASE + PAGE + offset}, 4);
    memcpy(image.instructions, code, sizeof code);
    memset(image.filler, FILLER, PAGE);
    image.header = (Elf64_Ehdr){
        .e_ident = {ELFMAG0, ELFMAG1, ELFMAG2, ELFMAG3, ELFCLASS64, ELFDATA2LSB, EV_CURRENT},
        .e_type = ET_EXEC,
        .e_machine = EM_X86_64,
        .e_entry = BASE + (image.instructions - (unsigned char *)&image),
        .e_phoff = sizeof(Elf64_Ehdr),
        .e_phentsize = sizeof(Elf64_Phdr),
        .e_phnum = 2,
    };
    image.code = (Elf64_Phdr){PT_LOAD, PF_R | PF_X, 0, BASE, 0, PAGE, PAGE, PAGE};
    image.data = (Elf64_Phdr){PT_LOAD, PF_R | PF_W, PAGE, BASE + PAGE, 0, 16, 16, PAGE};
}

// Runs the first `size` bytes of the image, and gives the wait status.
static int run(size_t size)
{
    int fd = OK(memfd_create("odd", 0));
    CHECK_EQ(write(fd, &image, size), size);
    pid_t child = OK(fork());
    if (child == 0)
        OK(fexecve(fd, (char *[]){"odd", NULL}, environ));
    return wait_for(child);
}

CASE(the_rest_of_the_page_is_cleared_only_for_a_writable_bss)
{
    prepare(100);
    CHECK_EQ(run(sizeof image), FILLER << 8);
    image.data.p_memsz = 32;
    CHECK_EQ(run(sizeof image), 0);
    image.data.p_flags = PF_R;
    CHECK_EQ(run(sizeof image), FILLER << 8);
}

CASE(a_segment_may_pass_the_end_of_the_file)
{
    prepare(100);
    image.data.p_filesz = image.data.p_memsz = 3 * PAGE;
    CHECK_EQ(run(sizeof image), FILLER << 8);
    CHECK_EQ(run(PAGE + 50), 0);
    CHECK_EQ(run(PAGE), SIGBUS);
}

CASE(alignment_may_be_left_out)
{
    prepare(0);
    image.code.p_align = image.data.p_align = 0;
    CHECK_EQ(run(sizeof image), FILLER << 8);
}
