/* The nonlinearities. Each replaces z by the minimiser of f(v) + |v - z|^2 / (2 step). */

static void prox_box(int n, real step, const real *lower, const real *upper, const real *cost,
                     real *z)
{
    for (int i = 0; i < n; i++) z[i] = clip(z[i] - step * cost[i], lower[i], upper[i]);
}

static void prox_abs(int n, real step, const real *weight, real *z)
{
    for (int i = 0; i < n; i++) z[i] -= clip(z[i], -step * weight[i], step * weight[i]);
}

static void prox_elastic_net(int n, real step, const real *l1, const real *l2, real *z)
{
    prox_abs(n, step, l1, z);
    for (int i = 0; i < n; i++) z[i] /= 1 + step * l2[i];
}

static void prox_log_barrier(int n, real step, const real *weight, real *z)
{
    for (int i = 0; i < n; i++) {
        const real push = step * weight[i], root = SQRT(z[i] * z[i] + 4 * push);
        z[i] = z[i] > 0 ? (z[i] + root) / 2 : 2 * push / (root - z[i]); /* neither cancels */
    }
}

static void prox_sum_squares(int n, real step, const real *weight, const real *center, real *z)
{
    for (int i = 0; i < n; i++) {
        const real pull = step * weight[i];
        z[i] = (z[i] + pull * center[i]) / (1 + pull);
    }
}

static void prox_huber(int n, real step, const real *delta, const real *weight,
                       const real *center, real *z)
{
    for (int i = 0; i < n; i++) {
        const real pull = step * weight[i];
        z[i] -= pull * clip((z[i] - center[i]) / (1 + pull), -delta[i], delta[i]);
    }
}

static void prox_squared_hinge(int n, real step, const real *labels, const real *weight, real *z)
{
    for (int i = 0; i < n; i++) {
        const real pull = 2 * step * weight[i];
        z[i] += pull * labels[i] * clip(1 - labels[i] * z[i], 0, INFINITY) / (1 + pull);
    }
}

/* Newton's method on the margin, which by symmetry is positive and is approached from below. */
static void prox_logistic(int n, real step, const real *labels, const real *weight, real *z)
{
    for (int i = 0; i < n; i++) {
        const real pull = step * weight[i];
        real label = labels[i], start = label * z[i];
        if (start + pull / 2 < 0) {
            label = -label;
            start = -start - pull;
        }
        real margin = larger(start, 0);
        for (int round = 0; round < 1000; round++) {
            const real tail = 1 / (1 + EXP(margin));
            const real rise = (start + pull * tail - margin) / (1 + pull * tail * (1 - tail));
            margin += rise;
            if (!(rise > (real)1e-9 + EPSILON * margin)) break;
        }
        z[i] = label * margin;
    }
}

static void prox_l2_norm(int groups, const index_t *starts, const real *thresholds, real *z)
{
    for (int k = 0; k < groups; k++) {
        const int n = (int)(starts[k + 1] - starts[k]);
        real *group = z + starts[k];
        const real norm = SQRT(dot(n, group, group)), threshold = thresholds[k];
        scale(n, norm <= threshold ? 0 : 1 - threshold / norm, group, group);
    }
}

static void project_l2_ball(int n, real radius, const real *center, real *z)
{
    real square = 0;
    for (int i = 0; i < n; i++) square += (z[i] - center[i]) * (z[i] - center[i]);
    const real distance = SQRT(square);
    if (distance <= radius) return;
    for (int i = 0; i < n; i++) z[i] = center[i] + radius / distance * (z[i] - center[i]);
}

/* Lower the entries, or their magnitudes, until what stands above zero sums to the total.
 * This is Michelot's method (1986), which needs no sorting. */
static void drain(int n, real total, int magnitudes, real *z)
{
    real top = -INFINITY, depth = total;
    for (int i = 0; i < n; i++) top = larger(top, magnitudes ? FABS(z[i]) : z[i]);
    for (int previous = n + 1;;) {
        int count = 0;
        real drops = 0;
        for (int i = 0; i < n; i++) {
            const real drop = top - (magnitudes ? FABS(z[i]) : z[i]);
            if (drop <= depth) {
                count++;
                drops += drop;
            }
        }
        if (count >= previous || count == 0) break;
        depth = (total + drops) / (real)count;
        previous = count;
    }
    for (int i = 0; i < n; i++) {
        const real drop = top - (magnitudes ? FABS(z[i]) : z[i]);
        const real left = drop >= depth ? 0 : depth - drop;
        z[i] = magnitudes && z[i] < 0 ? -left : left;
    }
}

static void project_simplex(int n, real total, real *z)
{
    drain(n, total, 0, z);
}

static void project_l1_ball(int n, real radius, real *z)
{
    real norm = 0;
    for (int i = 0; i < n; i++) norm += FABS(z[i]);
    if (!(norm <= radius)) drain(n, radius, 1, z);
}

/* A hyperplane if the multiplier has no least value, and a half-space if that is zero. */
static void project_plane(int n, const real *normal, real level, real least_multiplier, real *z)
{
    const real multiplier = (dot(n, normal, z) - level) / dot(n, normal, normal);
    mix(n, 1, z, -clip(multiplier, least_multiplier, INFINITY), normal, z);
}

static void project_interval(int n, real lower, real upper, real *z)
{
    for (int i = 0; i < n; i++) z[i] = clip(z[i], lower, upper);
}

static void project_second_order_cone(int n, real *z)
{
    const real norm = SQRT(dot(n - 1, z + 1, z + 1));
    if (norm <= z[0]) return;
    if (norm <= -z[0]) {
        clear(n, z);
        return;
    }
    z[0] = (z[0] + norm) / 2;
    scale(n - 1, z[0] / norm, z + 1, z + 1);
}

/* Each difference is taken in a form that keeps its digits when z[0] and z[1] are far apart. */
static void project_rotated_cone(int n, real *z)
{
    const real half_root = SQRT((real)0.5), squares = dot(n - 2, z + 2, z + 2);
    const real head = (z[0] + z[1]) * half_root, tilt = (z[0] - z[1]) * half_root;
    const real excess = squares - 2 * z[0] * z[1], norm = SQRT(tilt * tilt + squares);
    if (excess <= 0) {
        if (head < 0) clear(n, z);
        return;
    }
    const real factor = (head > 0 ? norm + head : excess / (norm - head)) / (2 * norm);
    const real major = norm + FABS(tilt), minor = squares / major;
    z[0] = factor * half_root * (tilt > 0 ? major : minor);
    z[1] = factor * half_root * (tilt > 0 ? minor : major);
    scale(n - 2, factor, z + 2, z + 2);
}

/* A Newton step towards the root of a rising function, within its bracket. 1 if it is the last. */
static int narrow(real value, real slope, real *at, real *low, real *high)
{
    const real guess = *at - value / slope, span = 1 + FABS(*at);
    *(value > 0 ? high : low) = *at;
    const int is_inside = *low < guess && guess < *high;
    const int is_last = FABS(guess - *at) <= SQRT(EPSILON) / 16 * span
                        || *high - *low <= 4 * EPSILON * span || value == 0;
    const real next = is_inside ? guess : is_last ? *at : (*low + *high) / 2;
    *at = clip(next, *at - 2 * span, *at + 2 * span);
    return is_last;
}

/* z = a (rho, 1, e^rho) + b (1, 1 - rho, -e^-rho), whose first term is the projection. */
static void project_exponential_cone(int n, real *z)
{
    const real x = z[0], y = z[1], t = z[2];
    if (y > 0 && y * EXP(x / y) <= t) return;
    if (x > 0 && x * EXP(y / x - 1) <= -t) {
        clear(n, z);
        return;
    }
    if (x <= -750 * larger(y, 0) || y <= -750 * larger(x, 0)) {
        z[0] = x < 0 ? x : 0;
        z[1] = larger(y, 0);
        z[2] = larger(t, 0);
        return;
    }
    real low = x > 0 ? 1 - y / x : -INFINITY, high = y > 0 ? x / y : INFINITY;
    real rho = LOG(clip(FABS(t) / (FABS(x) + FABS(y)), 1, (real)1e30));
    rho = clip(t > 0 ? rho : -rho, low, high);
    for (int round = 0; round < 100; round++) {
        const real a = (rho - 1) * x + y, b = x - rho * y, decay = EXP(-FABS(rho));
        const real up = rho > 0 ? 1 : decay * decay, down = rho > 0 ? decay * decay : 1;
        const real value = a * up - b * down - t * decay * (rho * rho - rho + 1);
        const real slope = (x + a) * up + (y + b) * down - t * decay * (2 * rho - 1);
        if (narrow(value, rho > 0 ? slope - value : slope + value, &rho, &low, &high)) break;
    }
    const real decay = EXP(-FABS(rho)), norm = rho * rho - rho + 1;
    const real most = rho > 0 ? t + (x - rho * y) / norm * decay : ((rho - 1) * x + y) / norm;
    z[rho > 0 ? 2 : 1] = larger(most, 0);
    z[rho > 0 ? 1 : 2] = larger(most, 0) * decay;
    z[0] = rho * z[1];
}

/* The positive p with p (p - x) = push. */
static real raised(real x, real push)
{
    const real root = SQRT(x * x + 4 * push);
    return x > 0 ? (x + root) / 2 : 2 * push / (root - x);
}

/* The unknown is the logarithm of the odds that the projection keeps of |z[2]|. */
static void project_power_cone(int n, real alpha, real *z)
{
    const real size = FABS(z[2]), beta = 1 - alpha;
    if (z[0] >= 0 && z[1] >= 0 && POW(z[0], alpha) * POW(z[1], beta) >= size) return;
    if (z[0] <= 0 && z[1] <= 0 && POW(-z[0] / alpha, alpha) * POW(-z[1] / beta, beta) >= size) {
        clear(n, z);
        return;
    }
    if (size <= EPSILON * EPSILON * (FABS(z[0]) + FABS(z[1]))) {
        z[0] = larger(z[0], 0);
        z[1] = larger(z[1], 0);
        z[2] = 0;
        return;
    }
    const real x = z[0] / size, y = z[1] / size;
    real odds = 0, low = 3 * LOG(EPSILON), high = -low;
    for (int round = 0, is_last = 0;; round++) {
        const real kept = 1 / (1 + EXP(-odds)), lost = 1 / (1 + EXP(odds));
        const real p = raised(x, alpha * kept * lost), q = raised(y, beta * kept * lost);
        if (is_last || round == 100) {
            const real most = size * clip(kept, 0, POW(p, alpha) * POW(q, beta));
            z[0] = size * p;
            z[1] = size * q;
            z[2] = z[2] > 0 ? most : -most;
            return;
        }
        const real value = alpha * LOG(kept / p) + beta * LOG(kept / q);
        const real response = alpha * (p - x) / (2 * p - x) + beta * (q - y) / (2 * q - y);
        is_last = narrow(value, response * kept + (1 - response) * lost, &odds, &low, &high);
    }
}

/* Round to a multiple of `unit`, from -half to half - 1 times it. */
static void quantize(int n, real unit, real half, int to_nearest, int to_floor, int wraps, real *z)
{
    for (int i = 0; i < n; i++) {
        const real exact = z[i] / unit;
        real k = to_nearest ? RINT(exact) : to_floor ? FLOOR(exact) : TRUNC(exact);
        if (wraps) {
            k = FMOD(k, 2 * half);
            k += 2 * half * (real)((k < -half) - (k >= half));
        }
        z[i] = clip(k, -half, half - 1) * unit;
    }
}
