/* Replays the states, and writes each step's status, forces and seconds as doubles. */
#define _POSIX_C_SOURCE 199309L
#include <stdio.h>
#include <time.h>

#include "controller.h"

static const number states[STEPS][STATES] = {RECORDED};
static double rows[STEPS][FORCES + 2];

int main(void)
{
    begin();
    for (int step = 0; step < STEPS; step++) {
        number forces[FORCES];
        struct timespec before, after;
        clock_gettime(CLOCK_MONOTONIC, &before);
        rows[step][0] = control(states[step], forces);
        clock_gettime(CLOCK_MONOTONIC, &after);
        for (int i = 0; i < FORCES; i++) rows[step][1 + i] = forces[i];
        rows[step][FORCES + 1] = (after.tv_sec - before.tv_sec) + (after.tv_nsec - before.tv_nsec) * 1e-9;
    }
    return fwrite(rows, sizeof rows, 1, stdout) != 1;
}
