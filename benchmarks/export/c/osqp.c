/* The controller as OSQP's generated code. Its first rows set the present state. */
#include "controller.h"
#include "osqp.h"
#include "workspace.h"

static OSQPFloat lower[] = {LOWER}, upper[] = {UPPER};

void begin(void)
{
}

int control(const number *state, number *forces)
{
    for (int i = 0; i < STATES; i++) lower[i] = upper[i] = state[i];
    osqp_update_data_vec(&solver, 0, lower, upper);
    osqp_solve(&solver);
    for (int i = 0; i < FORCES; i++) forces[i] = solver.solution->x[FIRST_FORCE + i];
    return solver.info->status_val != OSQP_SOLVED;
}
