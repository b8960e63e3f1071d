/* What each controller gives to the programs that run it. plant.h is written by the benchmark. */
#include "plant.h"

void begin(void);

/* Returns 0 if the forces can be trusted. */
int control(const number *state, number *forces);
