/* Drives an export with rows of doubles. Each array has its exact size, so overruns are caught. */
#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

double get(void)
{
    double value;
    if (fread(&value, sizeof value, 1, stdin) != 1) abort();
    return value;
}

void put(double value)
{
    fwrite(&value, sizeof value, 1, stdout);
}

#define BEGIN(name, NAME, inputs, outputs)                                    \
    if (argc == 3 && !strcmp(argv[1], #name)) {                               \
        name##_state *state = malloc(sizeof *state);                          \
        name##_real *in = inputs ? malloc(inputs * sizeof *in) : NULL;        \
        name##_real *out = calloc(outputs, sizeof *out);                      \
        assert(sizeof *state == NAME##_RAM_BYTES);                            \
        memset(state, 0x55, sizeof *state);                                   \
        name##_init(state);                                                   \
        for (int row = atoi(argv[2]); row > 0; row--) {

#define STEP(name, NAME, overflows)                                           \
    BEGIN(name, NAME, NAME##_INPUTS, NAME##_OUTPUTS)                          \
        for (int i = 0; i < NAME##_INPUTS; i++) in[i] = (name##_real)get();   \
        name##_step(state, in, out);                                          \
        for (int i = 0; i < NAME##_OUTPUTS; i++) put(out[i]);                 \
        put(overflows);                                                       \
    } return 0; }

#define SOLVE(name, NAME, unused)                                             \
    BEGIN(name, NAME, NAME##_PARAMETERS, NAME##_VARIABLES)                    \
        const double limit = get();                                           \
        if (limit >= 0) state->max_steps = (int32_t)limit;                    \
        for (int i = 0; i < NAME##_PARAMETERS; i++) in[i] = (name##_real)get(); \
        const int status = name##_solve(state, in, out);                      \
        for (int i = 0; i < NAME##_VARIABLES; i++) put(out[i]);               \
        put(status);                                                          \
        put(state->steps);                                                    \
    } return 0; }
