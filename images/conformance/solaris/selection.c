// memcntl: which pages each selection criterion picks.
#include "memcntl.h"

#define R PROT_READ
#define W PROT_WRITE
#define X PROT_EXEC

// One page of each kind, side by side.
static const struct {
    int sharing;
    int prot;
} kinds[] = {
    {MAP_PRIVATE, R},         {MAP_PRIVATE, R | W}, {MAP_PRIVATE, R | X},
    {MAP_PRIVATE, R | W | X}, {MAP_PRIVATE, W},     {MAP_SHARED, R},
    {MAP_SHARED, R | W},      {MAP_SHARED, R | X},
};
#define LEN (COUNT(kinds) * PAGE)

// An x for each kind that is selected.
static const struct {
    int attr;
    const char *selected;
} criteria[] = {
    {0, "xxxxxxxx"},
    {PRIVATE, "xxxxx..."},
    {SHARED, ".....xxx"},
    {R, "x....x.."},
    {R | W, ".x....x."},
    {W, "....x..."},
    {X, "........"},
    {R | W | X, "...x...."},
    {PRIVATE | R | W, ".x......"},
    {SHARED | R | X, ".......x"},
    {PROC_TEXT, "..xx...."},
    {PROC_DATA, ".x.xx..."},
    {PROC_TEXT | PROC_DATA, ".xxxx..."},
};

static char *map_kinds(void)
{
    char *range = free_range(LEN);
    for (size_t i = 0; i < COUNT(kinds); i++)
        map_at(range + i * PAGE, PAGE, kinds[i].prot, kinds[i].sharing | MAP_ANONYMOUS);
    return range;
}

static const char *pages_where_locked_is(char *range, bool locked)
{
    static char marks[COUNT(kinds) + 1];
    for (size_t i = 0; i < COUNT(kinds); i++)
        marks[i] = is_locked(range + i * PAGE) == locked ? 'x' : '.';
    return marks;
}

CASE(for_locking_and_unlocking_a_range)
{
    char *range = map_kinds();
    for (size_t i = 0; i < COUNT(criteria); i++) {
        CONTEXT("attr %#x", criteria[i].attr);
        OK(unlock(range, LEN, 0));
        OK(lock(range, LEN, criteria[i].attr));
        CHECK_TEXT(pages_where_locked_is(range, true), criteria[i].selected);
        OK(lock(range, LEN, 0));
        OK(unlock(range, LEN, criteria[i].attr));
        CHECK_TEXT(pages_where_locked_is(range, false), criteria[i].selected);
    }
}

CASE(for_locking_and_unlocking_the_whole_space)
{
    char *range = map_kinds();
    for (size_t i = 0; i < COUNT(criteria); i++) {
        CONTEXT("attr %#x", criteria[i].attr);
        OK(unlock_space(0));
        OK(lock_space(MCL_CURRENT, criteria[i].attr));
        CHECK_TEXT(pages_where_locked_is(range, true), criteria[i].selected);
        OK(lock(range, LEN, 0));
        OK(unlock_space(criteria[i].attr));
        CHECK_TEXT(pages_where_locked_is(range, false), criteria[i].selected);
    }
}

CASE(for_the_ebusy_of_invalidation)
{
    char *range = map_kinds();
    OK(lock(range, LEN, SHARED | R | W));
    OK(sync_pages(range, LEN, MS_INVALIDATE, PRIVATE));
    OK(sync_pages(range, LEN, MS_INVALIDATE, SHARED | R));
    CHECK_FAILS(sync_pages(range, LEN, MS_INVALIDATE, SHARED), EBUSY);
}
