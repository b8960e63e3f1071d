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

/* In four lanes, so that no comparison waits for the one before. */
static real largest_magnitude(int n, const real *u)
{
    real lanes[4] = {0, 0, 0, 0};
    for (int i = 0; i + 3 < n; i += 4) {
        for (int r = 0; r < 4; r++) lanes[r] = larger(lanes[r], FABS(u[i + r]));
    }
    for (int i = n - n % 4; i < n; i++) lanes[0] = larger(lanes[0], FABS(u[i]));
    return larger(larger(lanes[0], lanes[1]), larger(lanes[2], lanes[3]));
}

static real dot(int n, const real *u, const real *v)
{
    real total = 0;
    for (int i = 0; i < n; i++) total += u[i] * v[i];
    return total;
}

static void copy(int n, const real *u, real *out)
{
    if (n > 0) memcpy(out, u, (size_t)n * sizeof *out);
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

/* out += e^(-i pi m / 2n) z, for complex numbers as pairs. cosines[m] is cos(pi m / 2n), to 4n. */
static void add_turned(size_t n, const real *cosines, size_t m, const real *z, real *out)
{
    const real cosine = cosines[m], sine = -cosines[m < 3 * n ? m + n : m - 3 * n];
    out[0] += cosine * z[0] + sine * z[1];
    out[1] += cosine * z[1] - sine * z[0];
}

/* The Fourier transform of n pairs, by Stockham's method, with a pass for each prime factor of n.
 * It returns whichever of the two arrays holds the result. */
static real *fourier(size_t n, const real *cosines, real *z, real *spare)
{
    for (size_t done = 1, p = 2; done < n; done *= p) {
        while (n / done % p) p++;
        const size_t length = done * p, rest = n / length;
        clear(2 * (int)n, spare);
        for (size_t i = 0; i < n; i++) {
            const size_t k = i % length, first = k % done + i / length * done;
            for (size_t q = 0, turn = 0; q < p; q++, turn = (turn + k) % length) {
                add_turned(n, cosines, 4 * rest * turn, z + 2 * (first + n / p * q), spare + 2 * i);
            }
        }
        real *const result = spare;
        spare = z;
        z = result;
    }
    return z;
}

/* The orthonormal cosine transform of type II, or its inverse, by Makhoul's method (1980).
 * It is done in place, and z has room for 4n more numbers. */
static void cosine_transform(size_t n, const real *cosines, int inverse, real *z)
{
    const real first_weight = SQRT(1 / (real)n), weight = SQRT(2 / (real)n);
    real *pairs = z + n;
    clear(2 * (int)n, pairs);
    for (size_t k = 0; k < n; k++) {
        const real weighted[2] = {(k ? weight : first_weight) * z[k], 0};
        if (inverse) add_turned(n, cosines, k, weighted, pairs + 2 * k);
        else pairs[k % 2 ? 2 * n - 1 - k : k] = z[k];
    }
    pairs = fourier(n, cosines, pairs, pairs + 2 * n);
    for (size_t k = 0; k < n; k++) {
        real turned[2] = {0, 0};
        add_turned(n, cosines, k, pairs + 2 * k, turned);
        z[k] = inverse ? pairs[k % 2 ? 2 * n - 1 - k : k] : (k ? weight : first_weight) * turned[0];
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
