/* The problem, and the checks of an answer and of a proof that there is none.
 *
 * It is: minimise x'Px / 2 + cost'x, with lower <= (x, Ax) <= upper. The data are the user's own,
 * times powers of two that bring every row and column to a like size. Arrays of ENTRIES list the
 * variables and then the rows. A multiplier y is positive at an upper bound.
 *
 * A is stored in bands of up to HEIGHT rows, from band_rows[b]. A band's columns are listed from
 * band_starts[b], and its values from band_blocks[b], HEIGHT for each column. The rows from
 * FIRST_PIVOTED on each have one more entry, their pivot, in a column that no later row touches.
 * P is stored as its diagonal, and the rest by rows. */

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

/* Add A'y to the gradient. A row with a pivot gets the y that brings its column's total to 0. */
static void add_rows(state_t *s)
{
    real *restrict gradient = s->gradient, *pivoted = s->y + COLUMNS + FIRST_PIVOTED;
    clear(PIVOTS, pivoted); /* a short band reads on into the next, and must not meet a NaN */
    for (int b = 0, i = 0; b < BANDS; b++) {
        for (; i < PIVOTS && i < (int)band_rows[b + 1] - FIRST_PIVOTED; i++) {
            const size_t j = pivot_columns[i];
            pivoted[i] = (gradient[j] + s->y[j]) * pivot_factors[i];
            gradient[j] = -s->y[j];
        }
        real y[HEIGHT];
        for (int r = 0; r < HEIGHT; r++) y[r] = (s->y + COLUMNS + band_rows[b])[r];
        const real *column = A_values + band_blocks[b];
        for (size_t k = band_starts[b]; k < band_starts[b + 1]; k++, column += HEIGHT) {
            /* Three short sums run side by side. Adding to a negative zero costs nothing. */
            real lanes[3] = {gradient[A_columns[k]], -(real)0, -(real)0};
            for (int r = 0; r < HEIGHT; r++) lanes[r % 3] += y[r] * column[r];
            gradient[A_columns[k]] = lanes[0] + lanes[1] + lanes[2];
        }
    }
}

/* out = A x, or the sums of the magnitudes of its terms. `out` has room for one more band. */
static inline void multiply_rows(const real *x, int magnitudes, real *restrict out)
{
    for (int b = 0; b < BANDS; b++) {
        real sums[HEIGHT] = {0};
        const real *column = A_values + band_blocks[b];
        for (size_t k = band_starts[b]; k < band_starts[b + 1]; k++, column += HEIGHT) {
            for (int r = 0; r < HEIGHT; r++) {
                const real term = column[r] * x[A_columns[k]];
                sums[r] += magnitudes ? FABS(term) : term;
            }
        }
        for (int r = 0; r < HEIGHT; r++) (out + band_rows[b])[r] = sums[r];
    }
    for (int i = 0; i < PIVOTS; i++) {
        const real term = pivot_values[i] * x[pivot_columns[i]];
        out[FIRST_PIVOTED + i] += magnitudes ? FABS(term) : term;
    }
}

/* Whether a value is within its bounds, and at the one on which a multiplier y presses. */
static int is_settled(const state_t *s, int k, real value, real leeway, real y, real negligible)
{
    return value - leeway <= s->upper[k] && value + leeway >= s->lower[k]
           && (value + leeway >= s->upper[k] || y <= negligible)
           && (value - leeway <= s->lower[k] || y >= -negligible);
}

/* A row that is settled to within rounding does not need the leeway that its terms give it. */
static int rows_are_settled(state_t *s, real rounding, real negligible)
{
    int has_terms = 0;
    multiply_rows(s->x, 0, s->row_values);
    for (int i = 0, k = COLUMNS; i < ROWS; i++, k++) {
        const real value = s->row_values[i];
        if (value - s->lower[k] <= rounding && s->upper[k] - value <= rounding) continue;
        if (is_settled(s, k, value, rounding, s->y[k], negligible)) continue;
        if (!has_terms++) multiply_rows(s->x, 1, s->row_terms);
        const real leeway = rounding + TOLERANCE * s->row_terms[i];
        if (!is_settled(s, k, value, leeway, s->y[k], negligible)) return 0;
    }
    return 1;
}

/* The optimality conditions, from A, P, the costs and the bounds alone. Each row is judged against
 * the terms of its own sum, and each column against its own gradient. NaN fails. */
static int is_optimal(state_t *s)
{
    real *x = s->x, *gradient = s->gradient;
    for (int j = 0; j < COLUMNS; j++) x[j] = clip(x[j], s->lower[j], s->upper[j]);
    scale_each(COLUMNS, P_diagonal, x, gradient);
    add_sparse(COUPLED_COLUMNS, P_starts, P_columns, P_values, x, gradient);
    const real size = largest_magnitude(COLUMNS, x), bend = largest_magnitude(COLUMNS, gradient);
    const real cost = largest_magnitude(COLUMNS, s->cost);
    for (int j = 0; j < COLUMNS; j++) gradient[j] += s->cost[j];
    add_rows(s);

    /* Where all of a line's terms vanish, these stand in for them. */
    const real least_size = smaller(size + cost, LEAST_BOUND) + EPSILON;
    const real least_slope
        = bend + smaller(cost, LEAST_COST) + FLATNESS * smaller(size, 1) + EPSILON;
    const real rounding = TOLERANCE * least_size + ROUNDING * size;
    const real noise = cost + bend == 0 ? INFINITY /* no feasible point is better */
                                        : TOLERANCE * least_slope
                                              + ROUNDING * largest_magnitude(ROWS, s->y + COLUMNS);
    if (!(size + bend < INFINITY) || (cost + bend > 0 && !(noise < INFINITY))) return 0;
    for (int j = 0; j < COLUMNS; j++) {
        if (FABS(gradient[j]) <= noise && !isnan(x[j])) continue;
        const real negligible = noise + TOLERANCE * FABS(s->cost[j]);
        if (!is_settled(s, j, x[j], rounding, -gradient[j], negligible)) return 0;
    }
    return rows_are_settled(s, rounding, noise);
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
    int crossed = ALWAYS_CROSSED;
    for (int k = 0; k < PARAMETERS; k++) {
        crossed |= s->lower[parameter_places[k]] > s->upper[parameter_places[k]];
    }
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
