/* The problem, and the checks of an answer and of a proof that there is none.
 *
 * It is: minimise x'Px / 2 + cost'x, with lower <= (x, Ax) <= upper. The data are the user's own,
 * times powers of two that bring every row and column to a like size. Arrays of ENTRIES list the
 * variables and then the rows. A multiplier y is positive at an upper bound. */

enum { SETS_COST, SETS_LOWER, SETS_UPPER, SETS_BOTH };

/* Put the parameters in their places, unless one is not finite. */
static int load(state_t *s, const real *parameters)
{
    for (int k = 0; k < PARAMETERS; k++) {
        if (!isfinite(parameter_scales[k] * parameters[k])) return 0;
    }
    for (int k = 0; k < PARAMETERS; k++) {
        const real value = parameter_scales[k] * parameters[k];
        const int role = parameter_roles[k], place = (int)parameter_places[k];
        if (role == SETS_COST) s->cost[place] = value;
        if (role == SETS_LOWER || role == SETS_BOTH) s->lower[place] = value;
        if (role == SETS_UPPER || role == SETS_BOTH) s->upper[place] = value;
    }
    return 1;
}

/* Add A'y to the gradient. From FIRST_PIVOTED on, y is found on the way: each such row is the last
 * with an entry in some column, and its y brings that column's total to zero. */
static void add_rows(state_t *s)
{
    real *restrict gradient = s->gradient;
    for (int i = 0; i < ROWS; i++) {
        if (i >= FIRST_PIVOTED) {
            const size_t k = pivots[i - FIRST_PIVOTED], j = A_columns[k];
            s->y[COLUMNS + i] = -(gradient[j] + s->y[j]) / A_values[k];
        }
        const real y = s->y[COLUMNS + i];
        if (y == 0) continue;
        for (size_t k = A_starts[i]; k < A_starts[i + 1]; k++) {
            gradient[A_columns[k]] += y * A_values[k];
        }
    }
}

/* Whether a value is within its bounds, and at the one on which a multiplier y presses. */
static int is_settled(const state_t *s, int k, real value, real leeway, real y, real negligible)
{
    return value <= s->upper[k] + leeway && value >= s->lower[k] - leeway
           && (y <= negligible || value >= s->upper[k] - leeway)
           && (y >= -negligible || value <= s->lower[k] + leeway);
}

/* The optimality conditions, from A, P, the costs and the bounds alone. Each row is judged against
 * the terms of its own sum, and each column against its own gradient. NaN fails. */
static int is_optimal(state_t *s)
{
    real *x = s->x, *gradient = s->gradient;
    for (int j = 0; j < COLUMNS; j++) x[j] = clip(x[j], s->lower[j], s->upper[j]);
    clear(COLUMNS, gradient);
    add_sparse(COLUMNS, P_starts, P_columns, P_values, x, gradient);
    const real size = largest_magnitude(COLUMNS, x), bend = largest_magnitude(COLUMNS, gradient);
    const real cost = largest_magnitude(COLUMNS, s->cost);
    for (int j = 0; j < COLUMNS; j++) gradient[j] += s->cost[j];
    add_rows(s);

    /* Where all of a line's terms vanish, these stand in for them. */
    const real least_size = smaller(size + cost, LEAST_BOUND) + EPSILON;
    const real least_slope = bend + smaller(cost, LEAST_COST) + FLATNESS * smaller(size, 1) + EPSILON;
    const real rounding = TOLERANCE * least_size + ROUNDING * size;
    const real noise = cost + bend == 0 ? INFINITY /* no feasible point is better */
                                        : TOLERANCE * least_slope
                                              + ROUNDING * largest_magnitude(ROWS, s->y + COLUMNS);
    if (!(size + bend < INFINITY) || (cost + bend > 0 && !(noise < INFINITY))) return 0;
    for (int j = 0; j < COLUMNS; j++) {
        const real negligible = noise + TOLERANCE * FABS(s->cost[j]);
        if (!is_settled(s, j, x[j], rounding, -gradient[j], negligible)) return 0;
    }
    for (int i = 0; i < ROWS; i++) {
        real value = 0, terms = 0;
        for (size_t k = A_starts[i]; k < A_starts[i + 1]; k++) {
            const real term = A_values[k] * x[A_columns[k]];
            value += term;
            terms += FABS(term);
        }
        const real leeway = rounding + TOLERANCE * terms;
        if (!is_settled(s, COLUMNS + i, value, leeway, s->y[COLUMNS + i], noise)) return 0;
    }
    return 1;
}

/* Farkas's lemma: y'Ax is at most the worth of the rows' bounds and at least that of the
 * variables', so there is no x if the first is below the second. What rounding leaves of A'y on a
 * variable with no bound must be too small for any x within FAR times the bounds to use. */
static int proves_infeasible(state_t *s)
{
    real total = 0, terms = 0, leak = 0, weight = 0;
    for (int k = COLUMNS; k < COLUMNS + FIRST_PIVOTED; k++) {
        if (isinf(s->y[k] > 0 ? s->upper[k] : s->lower[k])) s->y[k] = 0;
    }
    clear(COLUMNS, s->gradient);
    add_rows(s);
    for (int k = 0; k < ENTRIES; k++) {
        const real y = k < COLUMNS ? -s->gradient[k] : s->y[k];
        const real bound = y > 0 ? s->upper[k] : s->lower[k];
        weight = larger(weight, FABS(y));
        if (isinf(bound)) {
            leak += FABS(y);
        } else {
            total += y * bound;
            terms += FABS(y * bound);
        }
    }
    return total < -(ROUNDING + FAR * leak / weight) * terms;
}

static int has_crossed_bounds(const state_t *s)
{
    int crossed = 0;
    for (int k = 0; k < ENTRIES; k++) crossed |= !(s->upper[k] - s->lower[k] >= 0);
    return crossed;
}

/* Write x in the user's units. Whatever happened, it is finite and within its own bounds. */
static void deliver(const state_t *s, real *x)
{
    for (int j = 0; j < COLUMNS; j++) {
        const real value = isfinite(column_scales[j] * s->x[j]) ? s->x[j] : 0;
        x[j] = column_scales[j] * clip(value, s->lower[j], s->upper[j]);
    }
}
