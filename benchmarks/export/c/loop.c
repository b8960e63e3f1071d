/* The controller as an exported graph in fixed point, which runs TICKS ticks for each state. */
#include "controller.h"
#include "loop.h"

static loop_state memory;
static loop_real in[LOOP_INPUTS], x[LOOP_OUTPUTS];

void begin(void)
{
    loop_init(&memory);
}

int control(const number *state, number *forces)
{
    for (int i = 0; i < STATES; i++) in[i] = (loop_real)(state[i] * (1L << LOOP_IN_PARAMETERS_FRACTION));
    for (int tick = 0; tick < TICKS; tick++) loop_step(&memory, in, x);
    for (int i = 0; i < FORCES; i++) forces[i] = (number)x[FIRST_FORCE + i] / (1L << LOOP_OUT_X_FRACTION);
    return memory.overflows != 0;
}
