/* Replace many nodes by a few, so that the tree stops growing.
 *
 * All that follows a node is linear in the control's density and in the product of the arms'
 * densities. Old levels leave little trace on the arms, so those products span a small space.
 * Gaussian elimination on random Fourier probes of them picks a skeleton of nodes that spans it,
 * and the other nodes hand their control's density to the skeleton.
 */

/* This many probes in a row must agree that the skeleton is complete. */
enum { PANEL = 16, SPARE_PROBES = 10 };
static const double ROUNDING = 2e-14;

typedef struct {
    const Block *block;
    int node;
} Member;

/* The nodes of one state. Tables have a column for each. */
typedef struct {
    Walk *walk;
    int j, state, count, columns, rank;
    Member *members;
    double *weights;          /* The absolute mass of the control. */
    Matrix arms[MOST_KINDS];  /* [point][node] */
    Matrix factors, triangle; /* The eliminated probes, and their columns at the pivots. */
    int *pivots;
    uint64_t random;
} Skeleton;

static double typical_rank(double accuracy) {
    return 0.5 * log(accuracy) * log(accuracy);
}

/* A linear congruential generator, with Knuth's constants. */
static double uniform(uint64_t *state) {
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return ((double)(*state >> 12) + 0.5) / 4503599627370496.0;
}

/* A wave for each probe, over an arm's points. Each follows from its two values before. */
static void draw_waves(Skeleton *own, const double *spreads, Matrix waves, int width) {
    double step = own->walk->lattices[own->j].step, turn[PANEL];
    for (int p = 0; p < PANEL; p++) {
        double normal = sqrt(-2 * log(uniform(&own->random))) * cos(2 * PI * uniform(&own->random));
        double phase = 2 * PI * uniform(&own->random), angle = normal * spreads[p] * step;
        row(waves, p)[0] = cos(phase);
        row(waves, p)[1] = cos(phase + angle);
        turn[p] = 2 * cos(angle);
    }
    for (int x = 2; x < width; x++)
        for (int p = 0; p < PANEL; p++)
            row(waves, p)[x] = turn[p] * row(waves, p)[x - 1] - row(waves, p)[x - 2];
}

/* [probe][node]: the node's weight, times a product over its arms of the mean of a random wave. */
static void probe(Skeleton *own, Matrix out, Matrix waves, Matrix means) {
    const int *present = present_in(own->walk, own->j, own->state);
    int arms = 0, kinds = own->walk->plan->kinds, width = (int)waves.stride;
    double spreads[PANEL];
    for (int k = 0; k < kinds; k++) arms += present[k];
    /* Slow probes alone would miss detail. */
    for (int p = 0; p < PANEL; p++) spreads[p] = (1.5 + 3.5 * uniform(&own->random)) / sqrt(arms);
    Matrix so_far = matrix(own->weights, 0);
    for (int k = 0; k < kinds; k++)
        for (int i = 0; i < present[k]; i++) {
            draw_waves(own, spreads, waves, width);
            multiply(own->walk->caller, means, waves, own->arms[k], PANEL, width, own->columns, 0);
            times_power(out, so_far, means, 1, PANEL, own->columns);
            so_far = out;
        }
}

/* Take out of the probes all that the pivots from `first` on explain. */
static void eliminate(Skeleton *own, Matrix probes, int count, int first, Matrix multiples) {
    int pivots = own->rank - first;
    double *solved = row(multiples, PANEL);
    for (int k = 0; k < pivots; k++) {
        double *sums = solved + k * PANEL;
        for (int p = 0; p < PANEL; p++)
            sums[p] = p < count ? -row(probes, p)[own->pivots[first + k]] : 0;
        Vector lanes[PANEL / VECTOR];
        memcpy(lanes, sums, sizeof lanes);
        const double *above = row(own->triangle, first + k) + first;
        for (int i = 0; i < k; i++)
            UNROLLED for (int v = 0; v < PANEL / VECTOR; v++) lanes[v] -=
                above[i] * READ(solved + i * PANEL + v * VECTOR);
        memcpy(sums, lanes, sizeof lanes);
    }
    transpose(multiples, matrix(solved, PANEL), pivots, PANEL);
    Matrix factors = corner(own->factors, first, 0);
    multiply(own->walk->caller, probes, multiples, factors, count, pivots, own->columns, 1);
}

static void pivot_on(Skeleton *own, const double *rest) {
    double lanes[LANES] = {0}, largest = 0, *factor = row(own->factors, own->rank);
    for (int i = 0; i < own->columns; i += LANES)
        for (int lane = 0; lane < LANES; lane++)
            lanes[lane] = fabs(rest[i + lane]) > lanes[lane] ? fabs(rest[i + lane]) : lanes[lane];
    int pivot = 0;
    for (int lane = 0; lane < LANES; lane++)
        if (lanes[lane] > largest) largest = lanes[pivot = lane];
    while (fabs(rest[pivot]) < largest) pivot += LANES;
    double scale = 1 / rest[pivot];
    for (int i = 0; i < own->columns; i += VECTOR) AT(factor + i) = scale * READ(rest + i);
    for (int k = 0; k < own->rank; k++) {
        factor[own->pivots[k]] = 0;
        row(own->triangle, own->rank)[k] = row(own->factors, k)[pivot];
    }
    own->pivots[own->rank++] = pivot;
}

/* Whether `most` pivots, or fewer, leave next to nothing of the probes that follow. */
static int find_pivots(Skeleton *own, double accuracy, int most) {
    Memory *memory = &own->walk->memory;
    int width = own->walk->lattices[own->j].supports[0].width, spare = 0;
    Matrix probes = scratch_matrix(memory, PANEL, own->columns);
    Matrix means = scratch_matrix(memory, PANEL, own->columns);
    Matrix waves = scratch_matrix(memory, PANEL, width);
    Matrix multiples = scratch_matrix(memory, 2 * PANEL, most);
    own->factors = scratch_matrix(memory, most, own->columns);
    own->triangle = scratch_matrix(memory, most, most);
    for (;;) {
        allow_interruption(own->walk);
        probe(own, probes, waves, means);
        eliminate(own, probes, PANEL, 0, multiples);
        for (int p = 0, in_panel = own->rank, in_tile = own->rank; p < PANEL; p++) {
            double *rest = row(probes, p);
            if (p % TILE_ROWS == 0) {
                eliminate(own, corner(probes, p, 0), TILE_ROWS, in_panel, multiples);
                in_tile = own->rank;
            }
            for (int k = in_tile; k < own->rank; k++)
                add_scaled(rest, -rest[own->pivots[k]], row(own->factors, k), own->columns);
            if (!(absolute_sum(rest, own->columns) > accuracy)) {
                if (++spare == SPARE_PROBES) return 1;
            } else if (own->rank == most) {
                return 0;
            } else {
                pivot_on(own, rest);
                spare = 0;
            }
        }
    }
}

/* Each other node is a combination of the pivots, which take over its density. */
static Matrix hand_over(Skeleton *own, Matrix controls) {
    int width = (int)controls.stride, rank = own->rank;
    Matrix handed = scratch_matrix(&own->walk->memory, rank, width);
    for (int i = 0; i < own->count; i++)
        for (int c = 0; c < width; c++) row(controls, i)[c] *= 1 / own->weights[i];
    multiply(own->walk->caller, handed, own->factors, controls, rank, own->count, width, 0);
    for (int k = rank - 1; k >= 0; k--) {
        for (int i = 0; i < k; i++)
            add_scaled(row(handed, i), -row(own->triangle, k)[i], row(handed, k), width);
        for (int c = 0; c < width; c++) row(handed, k)[c] *= own->weights[own->pivots[k]];
    }
    return handed;
}

/* Lay the members' arms out in columns. Returns the mass that rounding is measured against. */
static double lay_out_arms(Skeleton *own) {
    const int *present = present_in(own->walk, own->j, own->state);
    int width = own->walk->lattices[own->j].supports[0].width, kinds = own->walk->plan->kinds;
    double total = 0;
    for (int k = 0; k < kinds; k++)
        if (present[k]) own->arms[k] = scratch_zeros(&own->walk->memory, width, own->columns);
    for (int i = 0; i < own->count; i++) {
        double mass = own->weights[i];
        for (int k = 0; k < kinds; k++) {
            if (!present[k]) continue;
            double *f = own->members[i].block->f[k] + own->members[i].node * width;
            transpose(corner(own->arms[k], 0, i), matrix(f, width), 1, width);
            for (int arm = 0; arm < present[k]; arm++) mass *= fabs(sum_of(f, width));
        }
        total += mass;
    }
    return total;
}

/* Blocks of the pivots alone, with these densities of the control, put before `rest`. */
static Block *blocks_of(const Skeleton *own, Matrix controls, Block *rest) {
    size_t width = (size_t)own->walk->lattices[own->j].supports[0].width;
    for (int first = 0; first < own->rank; first += BLOCK) {
        int count = smaller(BLOCK, own->rank - first);
        Block *block = new_block(own->walk, own->j, count, &own->state, 1);
        memcpy(block->g[own->state], row(controls, first),
               (size_t)count * controls.stride * sizeof(double));
        for (int k = 0; k < own->walk->plan->kinds; k++)
            for (int i = 0; i < count && block->f[k]; i++) {
                Member one = own->members[own->pivots[first + i]];
                memcpy(block->f[k] + (size_t)i * width, one.block->f[k] + (size_t)one.node * width,
                       width * sizeof(double));
            }
        block->next = rest;
        rest = block;
    }
    return rest;
}

/* One state's nodes, or fewer with the same future, put before `rest`. */
static Block *skeleton_of(Walk *walk, int j, int state, const Block *nodes, double accuracy,
                          Block *rest) {
    Memory *memory = &walk->memory;
    const Piece *mark = memory->scratch.next;
    Skeleton own = {.walk = walk, .j = j, .state = state, .random = 1};
    int most = 0, width = control_of(&walk->lattices[j])->width;
    for (const Block *block = nodes; block; block = block->next)
        most += block->g[state] ? block->count : 0;
    own.members = zeroed(memory, &memory->scratch, most, sizeof(Member));
    own.pivots = zeroed(memory, &memory->scratch, most, sizeof(int));
    own.weights = scratch_zeros(memory, 1, most + 2 * LANES).at;
    Matrix controls = scratch_matrix(memory, most, width);
    for (const Block *block = nodes; block; block = block->next)
        for (int node = 0; node < block->count && block->g[state]; node++) {
            memcpy(row(controls, own.count), block->g[state] + node * width,
                   (size_t)width * sizeof(double));
            own.members[own.count] = (Member){block, node};
            own.weights[own.count] = absolute_sum(row(controls, own.count), width);
            own.count += own.weights[own.count] > 1e-100;
        }
    /* Rows whose length is a power of two would all fall on the same lines of the cache. */
    own.columns = whole_lanes(own.count) | LANES;
    int limit = own.count < 8 * PANEL ? own.count : own.count / 2 + 4 * PANEL;
    if (own.count > PANEL
        && find_pivots(&own, fmax(accuracy, ROUNDING * lay_out_arms(&own)), limit)) {
        controls = hand_over(&own, controls);
    } else {
        for (own.rank = 0; own.rank < own.count; own.rank++) own.pivots[own.rank] = own.rank;
    }
    rest = blocks_of(&own, controls, rest);
    give_back_to(&memory->scratch, mark);
    return rest;
}
