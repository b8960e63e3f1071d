/* The loop d <- G m(d) of the problem's signal-flow graph, which is Peaceman and Rachford's method,
 * with Halpern's anchor and restarts. The wave d of each entry is its value plus its multiplier
 * over its impedance. G is a solve with a sparse factor. */

/* Once round the loop. It leaves in `move` half of what that adds to the wave, and returns the
 * square of its length. */
static real go_round(state_t *s)
{
    real *side = s->work, length = 0;
    for (int k = 0; k < ENTRIES; k++) {
        const real value = clip(s->wave[k], s->lower[k], s->upper[k]);
        const real reflected = 2 * value - s->wave[k];
        side[places[k]] = k < COLUMNS ? impedances[k] * reflected - s->cost[k] : reflected;
        s->move[k] = k < COLUMNS ? -value : reflected - value;
    }
    solve_factored(ENTRIES, K_starts, K_rows, K_values, K_reciprocals, side);
    for (int k = 0; k < ENTRIES; k++) {
        s->move[k] += k < COLUMNS ? side[places[k]] : side[places[k]] / impedances[k];
        length += impedances[k] * s->move[k] * s->move[k];
    }
    return length;
}

/* Read x and y half way along the move, and check them. Else check the move as a proof. */
static int judge(state_t *s)
{
    for (int k = 0; k < ENTRIES; k++) {
        const real wave = s->wave[k] + s->move[k];
        if (k < COLUMNS) s->x[k] = wave;
        s->y[k] = impedances[k] * (wave - clip(wave, s->lower[k], s->upper[k]));
    }
    if (is_optimal(s)) return OPTIMAL;
    scale_each(ENTRIES, impedances, s->move, s->y);
    return proves_infeasible(s) ? INFEASIBLE : LIMIT;
}

/* It goes on from the last call's wave. */
static int iterate(state_t *s)
{
    real first_length = 0;
    for (int32_t age = 0; s->steps < s->max_steps; age++) {
        const real length = go_round(s);
        s->steps++;
        if (s->steps % 10 == 1 || s->steps == s->max_steps || !(length < INFINITY)) {
            const int status = length < INFINITY ? judge(s) : INACCURATE;
            if (status == INFEASIBLE || status == INACCURATE) clear(ENTRIES, s->wave);
            if (status != LIMIT) return status;
        }
        if (age > 0 && (length < first_length / 25 || age > 10 + s->steps / 5)) {
            mix(ENTRIES, 1, s->wave, 1, s->move, s->wave);
            age = -1;
            continue;
        }
        if (age == 0) {
            first_length = length;
            copy(ENTRIES, s->wave, s->anchor);
        }
        mix(ENTRIES, 1, s->wave, 2, s->move, s->wave);
        blend(ENTRIES, (real)(age + 1) / (real)(age + 2), s->wave, s->anchor, s->wave);
    }
    return LIMIT;
}
