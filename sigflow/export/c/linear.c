/* Vectors and matrices of real numbers. A vector of n entries is a pointer to its first. */

/* The nearest number in [lower, upper]. NaN stays NaN, so that divergence shows. */
static real clip(real value, real lower, real upper)
{
    value = value < lower ? lower : value;
    return value > upper ? upper : value;
}

static real larger(real a, real b)
{
    return b > a ? b : a;
}

static real smaller(real a, real b)
{
    return b < a ? b : a;
}

static real largest_magnitude(int n, const real *u)
{
    real largest = 0;
    for (int i = 0; i < n; i++) largest = larger(largest, FABS(u[i]));
    return largest;
}

static real dot(int n, const real *u, const real *v)
{
    real total = 0;
    for (int i = 0; i < n; i++) total += u[i] * v[i];
    return total;
}

static void copy(int n, const real *u, real *out)
{
    memcpy(out, u, (size_t)n * sizeof *out);
}

static void clear(int n, real *out)
{
    for (int i = 0; i < n; i++) out[i] = 0;
}

/* out[i] = u[picks[i]] */
static void gather(int n, const index_t *picks, const real *u, real *out)
{
    for (int i = 0; i < n; i++) out[i] = u[picks[i]];
}

/* out[places[i]] = u[i] */
static void scatter(int n, const index_t *places, const real *u, real *out)
{
    for (int i = 0; i < n; i++) out[places[i]] = u[i];
}

static void scale(int n, real gain, const real *u, real *out)
{
    for (int i = 0; i < n; i++) out[i] = gain * u[i];
}

static void scale_each(int n, const real *gains, const real *u, real *out)
{
    for (int i = 0; i < n; i++) out[i] = gains[i] * u[i];
}

/* out = a u + b v */
static void mix(int n, real a, const real *u, real b, const real *v, real *out)
{
    for (int i = 0; i < n; i++) out[i] = a * u[i] + b * v[i];
}

/* out = alpha u + (1 - alpha) v */
static void blend(int n, real alpha, const real *u, const real *v, real *out)
{
    mix(n, alpha, u, 1 - alpha, v, out);
}

/* out += M u, for an M that is stored row after row. */
static void add_dense(int rows, int columns, const real *M, const real *u, real *out)
{
    for (int i = 0; i < rows; i++) out[i] += dot(columns, M + (size_t)i * (size_t)columns, u);
}

/* out += M u. Row i of M has the entries from starts[i] up to starts[i + 1]. */
static void add_sparse(int rows, const index_t *starts, const index_t *columns, const real *M,
                       const real *u, real *out)
{
    for (int i = 0; i < rows; i++) {
        real total = 0;
        for (size_t k = starts[i]; k < starts[i + 1]; k++) total += M[k] * u[columns[k]];
        out[i] += total;
    }
}

/* Solve L D L' z = b in place. L has a unit diagonal, and the rest is stored by columns. */
static void solve_factored(int n, const index_t *starts, const index_t *rows, const real *L,
                           const real *D_inverse, real *b)
{
    for (int j = 0; j < n; j++) {
        const real known = b[j];
        for (size_t k = starts[j]; k < starts[j + 1]; k++) b[rows[k]] -= L[k] * known;
    }
    for (int j = n - 1; j >= 0; j--) {
        real total = b[j] * D_inverse[j];
        for (size_t k = starts[j]; k < starts[j + 1]; k++) total -= L[k] * b[rows[k]];
        b[j] = total;
    }
}

/* The Walsh-Hadamard transform, in place and not normalised. */
static void hadamard(int n, real *z)
{
    for (int half = 1; half < n; half *= 2) {
        for (int start = 0; start < n; start += 2 * half) {
            for (int i = start; i < start + half; i++) {
                const real low = z[i], high = z[i + half];
                z[i] = low + high;
                z[i + half] = low - high;
            }
        }
    }
}

/* The orthonormal cosine transform of type II, or its inverse, by the defining sum.
 * cosines[m] is sqrt(2 / n) cos(pi m / 2n), for m below 4n. */
static void cosine_transform(int n, const real *cosines, int inverse, const real *u, real *out)
{
    const size_t period = 4 * (size_t)n;
    clear(n, out);
    for (int k = 0; k < n; k++) {
        const real weight = k ? 1 : SQRT((real)0.5);
        size_t m = (size_t)k;
        for (int j = 0; j < n; j++, m = (m + 2 * (size_t)k) % period) {
            out[inverse ? j : k] += weight * cosines[m] * u[inverse ? k : j];
        }
    }
}

/* The new value of an entry of a delay or a link. */
static real relaxed(real held, real relaxation, real arriving)
{
    return held + relaxation * (arriving - held);
}

/* Each entry that has fired takes its input. With no flags, all have. */
static void hold(int n, const uint8_t *fired, const real *relaxation, const real *u, real *held)
{
    for (int i = 0; i < n; i++) {
        if (!fired || fired[i]) held[i] = relaxation ? relaxed(held[i], relaxation[i], u[i]) : u[i];
    }
}
