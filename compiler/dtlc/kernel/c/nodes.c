/* The nodes of the tree of levels, in blocks, and the masses of their arms.
 *
 * A node is one place of the kept arms' window at each analysis so far. It has a sub-density for
 * each kind of arm, and for each state one of the control, weighted by the arms that have left.
 */

enum { BLOCK = 32 };

typedef struct Block {
    struct Block *next;
    int count;
    size_t bytes;
    double **f; /* [kind][node][point], or NULL for a kind that none of its states has. */
    double **g; /* [state][node][point], or NULL for a state that it does not reach. */
} Block;

typedef struct {
    Memory memory;
    Caller *caller;
    double next_question; /* The multiplications after which to ask about an interruption. */
    const Plan *plan;
    Lattice *lattices;
    double *totals;
} Walk;

/* Some nodes of one block, with the masses found so far, each as [node][place]. */
typedef struct {
    Walk *walk;
    Lattice *lattice;
    const Block *block;
    int first, count;
    double *(*masses)[POINTS][POINTS];
} Batch;

static void allow_interruption(Walk *walk) {
    Caller *caller = walk->caller;
    if (caller->multiplications < walk->next_question) return;
    walk->next_question = caller->multiplications + 2e8;
    if (caller->interrupted && caller->interrupted(caller))
        longjmp(walk->memory.escape, INTERRUPTED);
}

static const int *present_in(const Walk *walk, int j, int state) {
    return walk->plan->stage[j].present + state * walk->plan->kinds;
}

/* For the analysis j, with room for the `count` states listed. */
static Block *new_block(Walk *walk, int j, int nodes, const int *states, int count) {
    const Support *supports = walk->lattices[j].supports;
    int kinds = walk->plan->kinds, pointers = kinds + walk->plan->stage[j].states;
    int is_needed[MOST_KINDS] = {0}, width = count * supports[kinds].width;
    for (int k = 0; k < kinds; k++) {
        for (int i = 0; i < count; i++) is_needed[k] |= present_in(walk, j, states[i])[k] > 0;
        width += is_needed[k] * supports[k].width;
    }
    size_t head = (sizeof(Block) + (size_t)pointers * sizeof(double *)) / ALIGNMENT + 1;
    size_t bytes = head * ALIGNMENT + (size_t)nodes * (size_t)width * sizeof(double);
    Block *block = take_onto(&walk->memory, &walk->memory.lasting, 1, bytes);
    double **rows = (double **)(block + 1), *data = (double *)block + head * ALIGNMENT / 8;
    *block = (Block){NULL, nodes, bytes, rows, rows + kinds};
    for (int i = 0; i < pointers; i++) rows[i] = NULL;
    for (int k = 0; k < kinds; k++) {
        block->f[k] = is_needed[k] ? data : NULL;
        data += is_needed[k] * nodes * supports[k].width;
    }
    for (int i = 0; i < count; i++) block->g[states[i]] = data + i * nodes * supports[kinds].width;
    return block;
}

static const Support *control_of(const Lattice *lattice) {
    return &lattice->supports[lattice->kinds];
}

static Matrix arms_in(const Batch *batch, int kind) {
    return corner(matrix(batch->block->f[kind], batch->lattice->supports[kind].width), batch->first,
                  0);
}

static int has_level(Window window) {
    return window.low == LEVEL || window.high == LEVEL;
}

/* Whether it runs from a boundary to the level, and so depends on the control too. */
static int is_mixed(Window window) {
    return has_level(window) && window.low != BOTTOM && window.high != TOP;
}

static Matrix mass_in(Batch *batch, int kind, Window window) {
    Memory *memory = &batch->walk->memory;
    Lattice *lattice = batch->lattice;
    int low = cut_at(lattice->look, window.low), high = cut_at(lattice->look, window.high);
    int places = lattice->places, width = lattice->supports[kind].width;
    double **known = &batch->masses[kind][low][high];
    if (*known) return matrix(*known, places);
    Matrix out = new_matrix(memory, &memory->lasting, batch->count, places);
    Matrix f = arms_in(batch, kind);
    if (low != BOTTOM) {
        const double *less = mass_in(batch, kind, (Window){BOTTOM, low}).at;
        const double *whole = mass_in(batch, kind, (Window){BOTTOM, high}).at;
        for (int x = 0; x < batch->count * places; x += VECTOR)
            AT(out.at + x) = READ(whole + x) - READ(less + x);
    } else if (high == BOTTOM || high == TOP) {
        for (int node = 0; node < batch->count; node++) {
            Vector total = {0};
            total += high == TOP ? sum_of(row(f, node), width) : 0;
            for (int x = 0; x < places; x += VECTOR) AT(row(out, node) + x) = total;
        }
    } else {
        Matrix table = below_of(memory, lattice, kind, high)->by_point;
        multiply(batch->walk->caller, out, f, table, batch->count, width, places, 0);
    }
    *known = out.at;
    return out;
}

static void forget_masses(Batch *batch) {
    for (int k = 0; k < batch->lattice->kinds; k++)
        for (int low = 0; low < POINTS; low++)
            for (int high = 0; high < POINTS; high++)
                if (batch->masses[k][low][high]) give_back(batch->masses[k][low][high]);
}

/* `start` times the term's masses at the level's points, or else at the control's. The result is
 * in `out`, unless there are none. */
static Matrix one_side(Batch *batch, const Term *term, int is_level, Matrix start, Matrix out) {
    const Lattice *lattice = batch->lattice;
    const Support *own = is_level ? &lattice->supports[term->at_level] : control_of(lattice);
    for (const Factor *one = term->factors; one < term->factors + term->count; one++) {
        if (has_level(one->where) != is_level || is_mixed(one->where)) continue;
        Matrix mass = corner(mass_in(batch, one->kind, one->where), 0, own->place);
        times_power(out, start, mass, one->power, batch->count, own->width);
        start = out;
    }
    return start;
}

static Matrix control_side(Batch *batch, const Term *term, Matrix out) {
    Matrix g = matrix(batch->block->g[term->source], control_of(batch->lattice)->width);
    return one_side(batch, term, 0, corner(g, batch->first, 0), out);
}

static Matrix level_side(Batch *batch, const Term *term, Matrix out) {
    return one_side(batch, term, 1, arms_in(batch, term->at_level), out);
}

/* For one node, a row over the control's points: times a mass between a boundary and the level. */
static void times_mixed(Batch *batch, Factor one, int node, int place, double *out) {
    const Support *control = control_of(batch->lattice);
    int is_above = one.where.low == LEVEL, boundary = is_above ? one.where.high : one.where.low;
    double at_level = row(mass_in(batch, one.kind, (Window){BOTTOM, LEVEL}), node)[place];
    const double *at_boundary = row(mass_in(batch, one.kind, (Window){BOTTOM, boundary}), node);
    for (int c = 0; c < control->width; c += VECTOR) {
        Vector mass = (READ(at_boundary + control->place + c) - at_level) * (is_above ? 1.0 : -1.0);
        for (int i = 0; i < one.power; i++) AT(out + c) *= mass;
    }
}
