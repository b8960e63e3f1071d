/* Delays, links and noise. They draw what the simulator draws, so they work in double. */

/* A draw from [0, 1), by SplitMix64 (Steele, Lea and Flood, 2014). */
static double uniform(uint64_t *generator)
{
    uint64_t bits = *generator += UINT64_C(0x9E3779B97F4A7C15);
    bits = (bits ^ (bits >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
    bits = (bits ^ (bits >> 27)) * UINT64_C(0x94D049BB133111EB);
    return (double)((bits ^ (bits >> 31)) >> 11) * 0x1p-53;
}

/* Box and Muller's method: two normal draws, times std[0] and std[1], from two uniform ones. */
static void normal_pair(uint64_t *generator, const double *std, double *pair)
{
    const double radius = sqrt(-2 * log(1 - uniform(generator)));
    const double angle = 6.283185307179586 * uniform(generator);
    pair[0] = std[0] * radius * cos(angle);
    pair[1] = std[1] * radius * sin(angle);
}

/* `std` is padded to an even length. */
static void draw_noise(int n, const double *std, uint64_t *generator, real *out)
{
    double pair[2] = {0, 0};
    for (int i = 0; i < n; i++) {
        if (i % 2 == 0) normal_pair(generator, std + i, pair);
        out[i] = (real)pair[i % 2];
    }
}

/* Flag the entries of a delay that fire at this tick. The entries of all ticks form one long row,
 * in which the gaps between firings at the highest rate are geometric. An entry with a lower rate
 * accepts only some of its firings. */
static void fire(int n, double gap_scale, const double *acceptance, uint64_t *generator,
                 int64_t *next, uint8_t *fired)
{
    memset(fired, 0, (size_t)n);
    while (*next < n) {
        fired[*next] = !acceptance || uniform(generator) < acceptance[*next];
        const double gap = log(1 - uniform(generator)) * gap_scale;
        *next += 1 + (int64_t)(gap < 0x1p60 ? gap : 0x1p60);
    }
    *next -= n;
}

/* Whether this tick ends the equivalent iteration under way, when delays fire at the rate p. */
static int ends_iteration(int64_t tick, int64_t iterations, double p)
{
    return (double)tick >= ceil((double)(iterations + 1) / p * (1 - 1e-12));
}

/* A delay of `depth` ticks. The ring has a row for each, and starts full of the initial value. */
static void pass_along(int n, int depth, int64_t tick, real *ring, const real *u, real *out)
{
    copy(n, u, ring + tick % depth * n);
    copy(n, ring + (tick + 1) % depth * n, out);
}

/* A link. A packet is stamped with the number of the tick after the one that sent it. */
typedef struct {
    int packets, depth;          /* the depth is the longest latency */
    const index_t *starts;       /* packet j has the entries from starts[j] up to starts[j + 1] */
    const double *losses;        /* chances at first, after a success and after a loss; or NULL */
    const index_t *least, *most; /* latencies; `most` is NULL if none has a range */
    const real *send;            /* the gate, or NULL */
    real most_count;             /* where the counts stop */
    uint64_t *generator;
    uint8_t *fates;              /* 0 at first, 1 after a success and 2 after a loss */
    real *ring;                  /* what was sent at each of the last ticks */
    int64_t *due;                /* for each coming tick, the newest stamp that arrives then */
    int64_t *newest;             /* the stamp that is held */
    real *sent, *delivered;
} link_t;

/* Send u. Then flag the entries of the packets that arrive, and put their values in `arriving`. */
static void transmit(const link_t *link, int64_t tick, const real *u, uint8_t *fired,
                     real *arriving)
{
    const int64_t stamp = tick + 1, n = link->starts[link->packets], depth = link->depth;
    copy((int)n, u, link->ring + stamp % depth * n);
    for (int j = 0; link->losses && j < link->packets; j++) {
        link->fates[j] = uniform(link->generator) < link->losses[3 * j + link->fates[j]] ? 2 : 1;
    }
    for (int j = 0; j < link->packets; j++) {
        const int leaves = !link->send || link->send[j] != 0, lost = link->fates[j] == 2;
        int64_t latency = link->least[j];
        if (link->most) {
            latency += (int64_t)(uniform(link->generator) * (double)(link->most[j] - latency + 1));
        }
        if (leaves && !lost) link->due[(stamp + latency - 1) % depth * link->packets + j] = stamp;
        if (leaves && link->sent[j] < link->most_count) link->sent[j]++;

        const int64_t due = link->due[stamp % depth * link->packets + j];
        const int arrives = due > link->newest[j];
        if (arrives) link->newest[j] = due;
        if (arrives && link->delivered[j] < link->most_count) link->delivered[j]++;
        for (size_t i = link->starts[j]; i < link->starts[j + 1]; i++) {
            fired[i] = (uint8_t)arrives;
            arriving[i] = (link->ring + due % depth * n)[i];
        }
    }
}
