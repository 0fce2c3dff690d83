/* The children of the nodes that keep their arms in one window: one for each cell that matters.
 *
 * A window that ends at the level has a cell for each place of the level, and one between
 * boundaries for each place of the control. One from a boundary to the level needs both.
 */

/* Where the level is the cell, the control's density is weights[level] × control × coupling. */
typedef struct Branch {
    struct Branch *next;
    int kind;
    Matrix weights, control, coupling;
} Branch;

/* What leads to one state of the next analysis. */
typedef struct {
    Branch *branches;
    Matrix points; /* [node][cell], where the cell fixes the control. */
    Matrix bounds; /* [node][cell]: the absolute mass, but for that of the kept arms. */
} Inflow;

typedef struct {
    Batch *batch;
    int j, cells;
    Window keep;
    Inflow *inflows;    /* By state. */
    int *states, count; /* Those that are reached. */
} Family;

/* Windows with the same cells and the same shares are one family's. */
static Window family_window(const Look *look, Window keep) {
    if (cut_at(look, UPPER) != LEVEL) return keep;
    if (is_same(keep, (Window){BOTTOM, UPPER})) return (Window){BOTTOM, LEVEL};
    return is_same(keep, (Window){UPPER, TOP}) ? (Window){LEVEL, TOP} : keep;
}

static int is_anywhere(Window window) {
    return window.low == BOTTOM && window.high == TOP;
}

static Inflow *inflow_to(Family *family, int state) {
    Inflow *inflow = &family->inflows[state];
    if (!inflow->bounds.at) {
        inflow->bounds =
            scratch_zeros(&family->batch->walk->memory, family->batch->count, family->cells);
        family->states[family->count++] = state;
    }
    return inflow;
}

static void add_points(Family *family, const Term *term, Matrix control, Matrix work) {
    Batch *batch = family->batch;
    Memory *memory = &batch->walk->memory;
    const Support *controls = control_of(batch->lattice);
    Inflow *inflow = inflow_to(family, term->target);
    if (!inflow->points.at) inflow->points = scratch_zeros(memory, batch->count, family->cells);
    if (term->at_level == NO_ARM) {
        for (int node = 0; node < batch->count; node++)
            add_scaled(row(inflow->points, node) + controls->place, term->weight,
                       row(control, node), controls->width);
        return;
    }
    const Support *own = &batch->lattice->supports[term->at_level];
    Matrix level = level_side(batch, term, work);
    Matrix coupling = coupling_of(memory, batch->lattice, term)->by_point;
    for (int node = 0; node < batch->count; node++)
        for (int x = 0; x < own->width; x++) {
            double *out = row(inflow->points, node) + (own->place + x) * controls->width;
            double weight = term->weight * row(level, node)[x];
            add_products(out, weight, row(control, node), row(coupling, x), controls->width);
        }
}

/* `spread` is the control's absolute mass that goes with each level. */
static void add_branch(Family *family, const Term *term, Matrix control, Matrix spread,
                       Matrix work) {
    Batch *batch = family->batch;
    Memory *memory = &batch->walk->memory;
    const Support *own = &batch->lattice->supports[term->at_level];
    Inflow *inflow = inflow_to(family, term->target);
    Matrix level = level_side(batch, term, work);
    Matrix coupling = coupling_of(memory, batch->lattice, term)->by_point;
    Branch *branch = inflow->branches;
    if (!branch || branch->control.at != control.at || branch->coupling.at != coupling.at) {
        branch = zeroed(memory, &memory->scratch, 1, sizeof *branch);
        Matrix weights = scratch_zeros(memory, batch->count, own->width);
        *branch = (Branch){inflow->branches, term->at_level, weights, control, coupling};
        inflow->branches = branch;
    }
    add_scaled(branch->weights.at, term->weight, level.at, batch->count * own->width);
    for (int node = 0; node < batch->count; node++) {
        double *restrict out = row(inflow->bounds, node) + own->place;
        const double *restrict a = row(level, node), *restrict b = row(spread, node);
        for (int x = 0; x < own->width; x++) out[x] += fabs(term->weight * a[x] * b[x]);
    }
}

/* Take in the terms that keep arms in the first one's window. Returns the next term. */
static const Term *gather(Family *family, const Term *term, const Term *end) {
    Batch *batch = family->batch;
    Memory *memory = &batch->walk->memory;
    int count = batch->count, width = batch->lattice->supports[0].width;
    int controls = control_of(batch->lattice)->width;
    Matrix work = scratch_matrix(memory, count, width),
           spread = scratch_matrix(memory, count, width);
    Matrix absolute = scratch_matrix(memory, count, controls), control = absolute;
    for (; term < end && is_same(family_window(batch->lattice->look, term->keep), family->keep);
         term++) {
        if (!batch->block->g[term->source]) continue;
        int is_spread = term->at_level != NO_ARM && !is_mixed(family->keep);
        if (!term->shares)
            control = control_side(batch, term,
                                   is_spread ? scratch_matrix(memory, count, controls) : absolute);
        if (!term->shares && is_spread) {
            for (int x = 0; x < count * controls; x++) absolute.at[x] = fabs(control.at[x]);
            Matrix coupling = coupling_of(memory, batch->lattice, term)->by_place;
            multiply(batch->walk->caller, spread, absolute, coupling, count, controls, width, 0);
        }
        if (is_spread) add_branch(family, term, control, spread, work);
        else add_points(family, term, control, work);
    }
    return term;
}

/* The absolute mass of each [node][cell]. */
static Matrix sizes_of(Family *family) {
    Batch *batch = family->batch;
    int cells = family->cells, count = batch->count, controls = control_of(batch->lattice)->width;
    Matrix sizes = scratch_zeros(&batch->walk->memory, count, cells);
    for (int i = 0; i < family->count; i++) {
        const Inflow *inflow = &family->inflows[family->states[i]];
        const int *present = present_in(batch->walk, family->j + 1, family->states[i]);
        Matrix bounds = inflow->bounds;
        if (inflow->points.at)
            for (int x = 0; x < count * cells; x++) bounds.at[x] += fabs(inflow->points.at[x]);
        for (int k = 0; k < batch->lattice->kinds; k++) {
            Factor kept = {k, family->keep, present[k]};
            if (kept.power && !is_mixed(kept.where))
                times_power(bounds, bounds, mass_in(batch, k, kept.where), kept.power, count,
                            cells);
            else if (kept.power)
                for (int node = 0; node < count; node++)
                    for (int place = 0; place < cells / controls; place++)
                        times_mixed(batch, kept, node, place, row(bounds, node) + place * controls);
        }
        for (int x = 0; x < count * cells; x++) sizes.at[x] += fabs(bounds.at[x]);
    }
    return sizes;
}

enum { OCTAVES = 16 };

/* How many times a size has doubled from the unit, by the two exponents. */
static int octave(double size, double unit) {
    uint64_t own, least;
    memcpy(&own, &size, sizeof own);
    memcpy(&least, &unit, sizeof least);
    return smaller((int)((own - least) >> 52), OCTAVES);
}

/* Lists all but the lightest cells, whose sizes are taken off the budget. Sorting would be slow, so
 * they are weighed by their power of two. Returns how many are listed. */
static int heaviest(const double *sizes, int count, double *budget, int *listed) {
    double weights[OCTAVES + 1] = {0}, unit = fmax(*budget, 0) / (1 << OCTAVES), light = 0;
    int candidates = 0, kept = 0, last = 0;
    for (int i = 0; i < count; i++) {
        listed[candidates] = i;
        candidates += sizes[i] > unit;
        light += sizes[i] > unit ? 0 : sizes[i];
    }
    *budget -= light;
    for (int i = 0; i < candidates; i++)
        weights[octave(sizes[listed[i]], unit)] += sizes[listed[i]];
    for (; last < OCTAVES && weights[last] <= *budget; last++) *budget -= weights[last];
    for (int i = 0; i < candidates; i++) {
        double size = sizes[listed[i]];
        int own = octave(size, unit);
        if (own == last && size <= *budget) *budget -= size;
        else if (own >= last) listed[kept++] = listed[i];
    }
    return kept;
}

static void kept_arms(Family *family, int kind, const int *cells, int count, Matrix out) {
    Batch *batch = family->batch;
    Lattice *lattice = batch->lattice;
    const Support *control = control_of(lattice);
    Window keep = family->keep;
    Matrix low = below_of(&batch->walk->memory, lattice, kind, keep.low)->by_place;
    Matrix high = below_of(&batch->walk->memory, lattice, kind, keep.high)->by_place;
    Matrix f = arms_in(batch, kind);
    for (int i = 0; i < count; i++) {
        int node = cells[i] / family->cells, level = cells[i] % family->cells, place = level;
        if (is_mixed(keep)) {
            place = control->place + level % control->width;
            level /= control->width;
        }
        const double *from = row(low, keep.low == LEVEL ? level : place);
        const double *to = row(high, keep.high == LEVEL ? level : place);
        for (int x = 0; x < lattice->supports[kind].width; x += VECTOR)
            AT(row(out, i) + x) = READ(row(f, node) + x) * (READ(to + x) - READ(from + x));
    }
}

static void kept_control(const Family *family, const Inflow *inflow, const int *cells, int count,
                         Matrix out) {
    const Support *supports = family->batch->lattice->supports;
    const Support *control = control_of(family->batch->lattice);
    memset(out.at, 0, (size_t)count * out.stride * sizeof(double));
    for (int i = 0; i < count; i++) {
        int node = cells[i] / family->cells, cell = cells[i] % family->cells;
        int c = is_mixed(family->keep) ? cell % control->width : cell - control->place;
        if (is_anywhere(family->keep))
            add_scaled(row(out, i), 1, row(inflow->points, node) + control->place, control->width);
        else if (inflow->points.at && c >= 0 && c < control->width)
            row(out, i)[c] = inflow->points.at[cells[i]];
        for (const Branch *one = inflow->branches; one; one = one->next) {
            int x = cell - supports[one->kind].place;
            if (x >= 0 && x < supports[one->kind].width)
                add_products(row(out, i), row(one->weights, node)[x], row(one->control, node),
                             row(one->coupling, x), control->width);
        }
    }
}

/* The nodes of these cells at the next analysis, once the next stage's patients have come. */
static Block *children_at(Family *family, const int *cells, int count) {
    Walk *walk = family->batch->walk;
    Lattice *now = family->batch->lattice, *next = now + 1;
    Block *block = new_block(walk, family->j + 1, count, family->states, family->count);
    Memory *memory = &walk->memory;
    int old = now->supports[0].width, width = next->supports[0].width;
    Matrix kept = scratch_matrix(memory, count, old);
    for (int k = 0; k < now->kinds; k++) {
        if (!block->f[k]) continue;
        kept_arms(family, k, cells, count, kept);
        multiply(walk->caller, matrix(block->f[k], width), kept, move_of(memory, next, k), count,
                 old, width, 0);
    }
    give_back(kept.at);
    old = control_of(now)->width;
    width = control_of(next)->width;
    kept = scratch_matrix(memory, count, old);
    for (const int *state = family->states; state < family->states + family->count; state++) {
        kept_control(family, &family->inflows[*state], cells, count, kept);
        multiply(walk->caller, matrix(block->g[*state], width), kept,
                 move_of(memory, next, now->kinds), count, old, width, 0);
    }
    give_back(kept.at);
    return block;
}
