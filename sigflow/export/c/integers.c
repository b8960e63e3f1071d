/* Fixed point. Here `real` is an integer type, and a signal's entry k stands for k / 2^fraction. */

typedef enum { TO_NEAREST, TO_FLOOR, TO_ZERO } rounding_t;

typedef enum { SATURATE, WRAP } overflow_t;

typedef struct {
    int bits;
    rounding_t rounding; /* to the nearest, a tie goes to the even integer */
    overflow_t overflow;
} word_t;

/* total / 2^shift, in a word. */
static real rounded(int64_t total, int shift, word_t word, uint32_t *overflows)
{
    const int64_t one = INT64_C(1) << shift, half = INT64_C(1) << (word.bits - 1);
    const int64_t rest = total & (one - 1);
    int64_t k = total < 0 ? ~(~total >> shift) : total >> shift;
    if (rest && word.rounding == TO_NEAREST) k += 2 * rest + (k & 1) > one;
    if (rest && word.rounding == TO_ZERO) k += total < 0;
    if (k >= -half && k < half) return (real)k;
    if (*overflows < UINT32_MAX) ++*overflows;
    if (word.overflow == WRAP) return (real)(((k + half) & (2 * half - 1)) - half);
    return (real)(k < 0 ? -half : half - 1);
}

/* Start the sums of a block's output. They have been proved to stay below 2^62. */
static void open_sums(int n, const int64_t *offset, int64_t *sums)
{
    for (int i = 0; i < n; i++) sums[i] = offset ? offset[i] : 0;
}

static void sum_scaled(int n, real gain, int shift, const real *u, int64_t *sums)
{
    for (int i = 0; i < n; i++) sums[i] += (int64_t)gain * u[i] * (INT64_C(1) << shift);
}

static void sum_diagonal(int n, const real *gains, int shift, const real *u, int64_t *sums)
{
    for (int i = 0; i < n; i++) sums[i] += (int64_t)gains[i] * u[i] * (INT64_C(1) << shift);
}

/* sums += 2^shift M u, for an M that is stored row after row. */
static void sum_dense(int rows, int columns, const real *M, int shift, const real *u, int64_t *sums)
{
    for (int i = 0; i < rows; i++, M += columns) {
        int64_t total = 0;
        for (int j = 0; j < columns; j++) total += (int64_t)M[j] * u[j];
        sums[i] += total * (INT64_C(1) << shift);
    }
}

/* sums += 2^shift M u. Row i of M has the entries from starts[i] up to starts[i + 1]. */
static void sum_sparse(int rows, const index_t *starts, const index_t *columns, const real *M,
                       int shift, const real *u, int64_t *sums)
{
    for (int i = 0; i < rows; i++) {
        int64_t total = 0;
        for (size_t k = starts[i]; k < starts[i + 1]; k++) total += (int64_t)M[k] * u[columns[k]];
        sums[i] += total * (INT64_C(1) << shift);
    }
}

static void round_sums(int n, const int64_t *sums, int shift, word_t word, uint32_t *overflows,
                       real *out)
{
    for (int i = 0; i < n; i++) out[i] = rounded(sums[i], shift, word, overflows);
}

static void clip_each(int n, const real *lower, const real *upper, const real *u, real *out)
{
    for (int i = 0; i < n; i++) out[i] = clip(u[i], lower[i], upper[i]);
}

/* weight u + (1 - weight) v, for a weight with WEIGHT_BITS bits after the point. */
static real between(int32_t weight, real u, real v, word_t word, uint32_t *overflows)
{
    const int64_t total = weight * ((int64_t)u - v) + v * (INT64_C(1) << WEIGHT_BITS);
    return rounded(total, WEIGHT_BITS, word, overflows);
}

static void blend_words(int n, int32_t alpha, const real *u, const real *v, word_t word,
                        uint32_t *overflows, real *out)
{
    for (int i = 0; i < n; i++) out[i] = between(alpha, u[i], v[i], word, overflows);
}

/* Each entry that has fired takes its input. With no flags, all have. */
static void hold_words(int n, const uint8_t *fired, const int32_t *relaxation, const real *u,
                       word_t word, uint32_t *overflows, real *held)
{
    for (int i = 0; i < n; i++) {
        if (fired && !fired[i]) continue;
        held[i] = relaxation ? between(relaxation[i], u[i], held[i], word, overflows) : u[i];
    }
}

/* `std` is in units of the last bit, and is padded to an even length. */
static void draw_words(int n, const double *std, uint64_t *generator, word_t word,
                       uint32_t *overflows, real *out)
{
    double pair[2] = {0, 0};
    for (int i = 0; i < n; i++) {
        if (i % 2 == 0) normal_pair(generator, std + i, pair);
        const double exact = fmin(fmax(pair[i % 2], -0x1p62), 0x1p62);
        const double k = word.rounding == TO_NEAREST ? rint(exact)
                         : word.rounding == TO_FLOOR ? floor(exact)
                                                     : trunc(exact);
        out[i] = rounded((int64_t)k, 0, word, overflows);
    }
}
