// Prints a greeting: the smallest program that pagelab can run.
#include <stdio.h>

int main(void)
{
    puts("Hello from pagelab!");
    return 0;
}
