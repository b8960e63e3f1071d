/* The controller as an exported program. */
#include "controller.h"
#include "mpc.h"

static mpc_state memory;
static mpc_real x[MPC_VARIABLES];

void begin(void)
{
    mpc_init(&memory);
}

int control(const number *state, number *forces)
{
    const int status = mpc_solve(&memory, state, x);
    for (int i = 0; i < FORCES; i++) forces[i] = x[FIRST_FORCE + i];
    return status;
}
