void ${name}_init(${name}_state *state)
{
    memset(state, 0, sizeof *state);
    state->max_steps = $max_steps;
    copy(COLUMNS, first_cost, state->cost);
    copy(ENTRIES, first_lower, state->lower);
    copy(ENTRIES, first_upper, state->upper);
}

int ${name}_solve(${name}_state *state, const ${name}_real *parameters, ${name}_real *x)
{
    state->steps = 0;
    if (!load(state, parameters)) return NOT_FINITE;
    const int status = has_crossed_bounds(state) ? INFEASIBLE : $method(state);
    deliver(state, x);
    return status;
}
