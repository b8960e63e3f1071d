/* The dual active-set method (Goldfarb and Idnani, 1983; Arnstrom, Bemporad and Axehill, 2022).
 *
 * The ports are the variables and the inequality rows. P and the equalities are resolved into a
 * table of responses, so that the ports are v = v_free - H m, where the multipliers m are nonzero
 * only on the active ports S. One step is:
 *
 * 1. Solve H_SS m* = v_free - bounds, on S.
 * 2. Move m towards m*. If an entry would change sign, stop there, drop its port, and go to 1.
 * 3. Compute v. If a bound is broken, add the worst port to S. If none is, v is the answer.
 *
 * If P needed DAMPING, the cost gains DAMPING |x - centre|^2 / 2, and the method is repeated with
 * the answer as the centre: the proximal-point method. */

/* What a unit force on a port, or a unit right side of an equality, does to the ports and then to
 * the multipliers of the first equalities. */
static const real *response(int32_t entry)
{
    return responses + (size_t)slots[entry] * WIDTH;
}

/* out -= these multiples of responses. Four at a time, so that `out` is seldom read and written.
 * With a loop of their own, GCC would merge them into eights, which it does not vectorise. */
static void subtract(int count, const int32_t *entries, const real *amounts, real *restrict out)
{
    for (int i = 0; i < count; i++) {
        const real *a = response(entries[i]), p = amounts[i];
        if (i + 3 < count) {
            const real *b = response(entries[i + 1]), *c = response(entries[i + 2]);
            const real *d = response(entries[i + 3]);
            const real q = amounts[i + 1], r = amounts[i + 2], t = amounts[i + 3];
            for (int k = 0; k < WIDTH; k++) out[k] -= p * a[k] + q * b[k] + r * c[k] + t * d[k];
            i += 3;
        } else {
            for (int k = 0; k < WIDTH; k++) out[k] -= p * a[k];
        }
    }
}

/* The answer with no port active. */
static void find_free(state_t *s)
{
    for (int i = 0; i < PUSHED; i++) {
        const int32_t k = pushed[i];
        s->amounts[i] = k < COLUMNS ? s->cost[k] - DAMPING * s->centre[k] : -s->lower[k];
    }
    copy(WIDTH, base, s->free_answer);
    subtract(PUSHED, pushed, s->amounts, s->free_answer);
}

/* The Cholesky factor of H_SS is a packed lower triangle. */
static real *factor_row(state_t *s, int i)
{
    return s->factor + (size_t)i * (size_t)(i + 1) / 2;
}

/* Solve with the factor, in `step`, and return the squared length of the result. */
static real forward(state_t *s)
{
    for (int i = 0; i < s->active; i++) {
        const real *row = factor_row(s, i);
        s->step[i] = (s->step[i] - dot(i, row, s->step)) / row[i];
    }
    return dot((int)s->active, s->step, s->step);
}

static void backward(state_t *s)
{
    for (int i = (int)s->active - 1; i >= 0; i--) {
        const real *row = factor_row(s, i), known = s->step[i] /= row[i];
        for (int j = 0; j < i; j++) s->step[j] -= row[j] * known;
    }
}

/* Givens rotations make the factor triangular without this row, and the later rows move up. */
static void drop(state_t *s, int place)
{
    for (int j = place; j + 1 < s->active; j++) {
        const real *pair = factor_row(s, j + 1) + j, length = SQRT(dot(2, pair, pair));
        const real cosine = pair[0] / length, sine = pair[1] / length;
        for (int i = j + 1; i < s->active; i++) {
            real *row = factor_row(s, i);
            const real left = row[j], right = row[j + 1];
            row[j] = cosine * left + sine * right;
            row[j + 1] = cosine * right - sine * left;
        }
        copy(j + 1, factor_row(s, j + 1), factor_row(s, j));
        s->ports[j] = s->ports[j + 1];
        s->sides[j] = s->sides[j + 1];
        s->multipliers[j] = s->multipliers[j + 1];
    }
    s->active--;
}

static real active_bound(const state_t *s, int place)
{
    return s->sides[place] > 0 ? s->upper[s->ports[place]] : s->lower[s->ports[place]];
}

/* Put in `step` the multipliers that would bring the active ports to their bounds. */
static void solve_misses(state_t *s, const real *values)
{
    for (int i = 0; i < s->active; i++) s->step[i] = values[s->ports[i]] - active_bound(s, i);
    forward(s);
    backward(s);
}

/* Move along `step` until a multiplier reaches zero, drop its port, and say how far that was. */
static real advance(state_t *s, real length)
{
    int blocker = -1;
    for (int i = 0; i < s->active; i++) {
        const real fall = -s->sides[i] * s->step[i];
        if (fall > 0 && s->lower[s->ports[i]] < s->upper[s->ports[i]]) {
            const real reach = larger(s->sides[i] * s->multipliers[i], 0) / fall;
            if (reach < length) {
                length = reach;
                blocker = i;
            }
        }
    }
    if (length < INFINITY) mix((int)s->active, 1, s->multipliers, length, s->step, s->multipliers);
    if (blocker >= 0) drop(s, blocker);
    return length;
}

/* Steps 1 and 2, and then the answer. H_SS may be ill-conditioned, so its solve is refined. */
static void find_answer(state_t *s)
{
    do {
        solve_misses(s, s->free_answer);
        for (int i = 0; i < s->active; i++) s->step[i] -= s->multipliers[i];
    } while (advance(s, 1) < 1);
    copy(WIDTH, s->free_answer, s->answer);
    subtract((int)s->active, s->ports, s->multipliers, s->answer);
    s->size = largest_magnitude(COLUMNS, s->answer);
    for (int round = 0; round < 3; round++) {
        real worst = 0;
        for (int i = 0; i < s->active; i++) {
            worst = larger(worst, FABS(s->answer[s->ports[i]] - active_bound(s, i)));
        }
        if (!(worst > ROUNDING / 16 * s->size)) break;
        solve_misses(s, s->answer);
        subtract((int)s->active, s->ports, s->step, s->answer);
        for (int i = 0; i < s->active; i++) s->multipliers[i] += s->step[i];
    }
    for (int i = 0; i < s->active; i++) s->answer[s->ports[i]] = active_bound(s, i);
}

static real excess(const state_t *s, int port)
{
    return larger(s->answer[port] - s->upper[port], s->lower[port] - s->answer[port]);
}

/* The port that is furthest outside its bounds, or -1 if none is by more than the slack. */
static int worst_port(const state_t *s, real slack)
{
    int port = -1;
    for (int k = 0; k < PORTS; k++) {
        if (excess(s, k) > slack) {
            slack = excess(s, k);
            port = k;
        }
    }
    return port;
}

/* Spread amounts on the active ports into y, with the equalities' multipliers from the answer. */
static void fill_multipliers(state_t *s, const real *amounts)
{
    clear(PORTS, s->y);
    for (int i = 0; i < s->active; i++) s->y[s->ports[i]] = amounts[i];
    for (int k = PORTS; k < WIDTH; k++) s->y[k] = s->answer[k];
}

enum { ADDED, NEGLIGIBLE, REFUTED };

/* If the active ports hold this one in place, it takes the place of one of them. If none can make
 * way, y is left as a proof of infeasibility. */
static int add_port(state_t *s, int32_t port)
{
    const real *column = response(port), side = s->answer[port] > s->upper[port] ? 1 : -1;
    for (real multiplier = 0; isfinite(multiplier); multiplier += side * advance(s, INFINITY)) {
        const int last = (int)s->active;
        for (int i = 0; i < last; i++) s->step[i] = column[s->ports[i]];
        const real pivot = column[port] - forward(s);
        if (CAPACITY > 0 && last < CAPACITY && pivot > DEPENDENT * column[port]) {
            copy(last, s->step, factor_row(s, last));
            factor_row(s, last)[last] = SQRT(pivot);
            s->ports[last] = port;
            s->sides[last] = side;
            s->multipliers[last] = multiplier;
            s->active++;
            return ADDED;
        }
        if (excess(s, (int)port) <= TOLERANCE / 8 * smaller(s->size, 1)) return NEGLIGIBLE;
        backward(s);
        for (int i = 0; i < last; i++) s->step[i] *= FABS(s->step[i]) < NOISE ? 0 : -side;
    }
    scale(WIDTH, -side, column, s->answer);
    subtract((int)s->active, s->ports, s->step, s->answer);
    fill_multipliers(s, s->step);
    s->y[port] = side;
    return REFUTED;
}

/* Move the centre to the answer, unless it is there already. */
static int recentre(state_t *s)
{
    real moved = 0;
    for (int j = 0; j < COLUMNS; j++) moved += FABS(s->x[j] - s->centre[j]);
    if (!(moved > 0 && moved < INFINITY)) return 0;
    copy(COLUMNS, s->x, s->centre);
    find_free(s);
    return 1;
}

static void forget(state_t *s)
{
    s->active = 0;
    clear(COLUMNS, s->centre);
}

/* It goes on from the last call's active set. If that fails, it tries once more from nothing. */
static int trace(state_t *s)
{
    int is_fresh = s->active == 0 && !(DAMPING > 0);
    real slack = 0;
    for (int i = 0; i < s->active; i++) {
        if (s->multipliers[i] * s->sides[i] < 0) s->multipliers[i] = 0;
    }
    find_free(s);
    while (s->steps < s->max_steps) {
        s->steps++;
        find_answer(s);
        copy(COLUMNS, s->answer, s->x);
        if (s->steps % (4 * CAPACITY + 20) == 0) { /* rounding may have it going round in circles */
            slack = larger(slack, TOLERANCE / 8 * smaller(s->size, 1));
        }
        const int port = worst_port(s, larger(slack, ROUNDING / 2 * s->size));
        if (port >= 0) {
            const real miss = excess(s, port);
            const int outcome = add_port(s, port);
            if (outcome == REFUTED && proves_infeasible(s)) {
                s->active = 0;
                return INFEASIBLE;
            }
            if (outcome != ADDED) slack = 2 * miss; /* the check will say whether that matters */
            continue;
        }
        fill_multipliers(s, s->multipliers);
        if (is_optimal(s)) return OPTIMAL;
        slack = 0;
        if (DAMPING > 0 && recentre(s)) continue;
        forget(s);
        if (is_fresh) return INACCURATE;
        is_fresh = 1;
        find_free(s);
    }
    if (!isfinite(dot((int)s->active, s->multipliers, s->multipliers))) forget(s);
    return LIMIT;
}
