#include <stdio.h>

#include "cart.h"

/* A plan lists HORIZON + 1 states of 2 entries each, and then the forces. */
enum { HORIZON = 15, FIRST_FORCE = 2 * (HORIZON + 1) };

int main(void)
{
    static cart_state memory;
    cart_real state[CART_PARAMETERS] = {2, 0}, plan[CART_VARIABLES];
    cart_init(&memory);
    for (int step = 0; step < 30; step++) {
        if (cart_solve(&memory, state, plan) != CART_OPTIMAL) return 1;
        const cart_real force = plan[FIRST_FORCE];
        printf("%9.6f %9.6f %9.6f\n", state[0], state[1], force);
        state[0] += 0.2f * state[1] + 0.02f * force; /* on a device, act and measure here */
        state[1] += 0.2f * force;
    }
    return 0;
}
