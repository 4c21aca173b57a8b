// mincore: one byte a page, for anonymous memory and files.
#include "../support/files.h"
#include "../support/process.h"

CASE(each_page_gets_one_byte)
{
    char *memory = map_private(4 * PAGE);
    poke(memory + PAGE, 1);
    peek(memory + 2 * PAGE);
    unsigned char pages[] = {9, 9, 9, 9, 9};
    OK(mincore(memory, 3 * PAGE + 1, pages));
    CHECK_EQ(pages[0] & 1, 0);
    CHECK_EQ(pages[1] & 1, 1);
    CHECK_EQ(pages[2] & 1, 1);
    CHECK_EQ(pages[3] & 1, 0);
    CHECK_EQ(pages[4], 9);
}

CASE(a_page_of_an_object_is_resident_whoever_touched_it)
{
    int fd = new_object(4 * PAGE);
    char *memory = map_file(fd, 4 * PAGE, MAP_SHARED);
    CHECK_EQ(resident_pages(memory, 4 * PAGE), 0);
    put_byte(fd, 0, 'x');
    IN_CHILD poke(memory + 3 * PAGE, 'x');
    CHECK_EQ(resident_pages(memory, 4 * PAGE), 2);
}

CASE(protection_does_not_hide_a_page)
{
    char *memory = map_private(PAGE);
    poke(memory, 1);
    OK(mprotect(memory, PAGE, PROT_NONE));
    CHECK_EQ(resident_pages(memory, PAGE), 1);
}

CASE(errors)
{
    char *memory = map_private(PAGE);
    unsigned char pages[2];
    CHECK_FAILS(mincore(memory + 1, 1, pages), EINVAL);
    CHECK_FAILS(mincore(memory, 2 * PAGE, pages), ENOMEM);
    CHECK_FAILS(mincore(memory, PAGE, (unsigned char *)memory + PAGE), EFAULT);
    OK(mincore(memory + PAGE, 0, pages));
}
