// Fails in each way that the suite's checks report.
#include "../../../images/conformance/check.h"

CASE(a_comparison)
{
    CONTEXT("round %d", 3);
    CHECK_EQ(2 + 2, 5);
}

CASE(an_error)
{
    CHECK_FAILS(close(-1), EINVAL);
}

CASE(a_crash)
{
    abort();
}
