// Does nothing, so that a run of it costs only what pagelab adds.
int main(void)
{
    return 0;
}
