/* One uniform lattice for each analysis, and the tables of the linear operations on its masses.
 *
 * Each kind of arm, and the control, has a density on the points near its own centre. A place is
 * any of those points, taken as the level or as the control. Tables are made when first needed.
 */

enum { MOST_PLACES = 4000 };

typedef struct {
    int64_t first; /* Its first point, in steps from the origin. */
    int place;     /* The same among the places. */
    int width;
    double *values; /* Each point, in the density's own sds. */
} Support;

/* A table between a density's points and some places, both ways round. */
typedef struct {
    Matrix by_point, by_place;
} Table;

/* Between the level's points and the control's: the chance that the level is where it should be. */
typedef struct Coupling {
    struct Coupling *next;
    int kind;
    Window level, then;
    Table table;
} Coupling;

typedef struct {
    const Look *look, *after;
    double step;
    int kinds, places;
    int64_t *points;                  /* Of each place. */
    Support supports[MOST_KINDS + 1]; /* The control's is the last. */
    Matrix moves[MOST_KINDS + 1];     /* From the points of the analysis before to these. */
    double *nearby[POINTS];           /* The shares below each cut, at short distances. */
    Table below[MOST_KINDS][POINTS];
    Coupling *couplings;
} Lattice;

static void lay_support(Memory *memory, Support *own, double centre, double sd, double step,
                        double radius) {
    double points = ceil(2 * radius * sd / step);
    if (!(points <= MOST_PLACES && fabs(centre) <= 1e12 * step))
        longjmp(memory->escape, OUT_OF_REACH);
    own->width = whole_lanes(points < 1 ? 1 : (int)points);
    own->first = (int64_t)ceil(centre / step - own->width / 2);
    own->values = new_matrix(memory, &memory->lasting, 1, own->width).at;
    /* A fixed boundary is a control so narrow that all its mass falls on one point. */
    double start = (double)own->first * step - centre, scale = 1 / (sd > 0 ? sd : step / 64);
    for (int x = 0; x < own->width; x++) own->values[x] = (start + x * step) * scale;
}

/* The places are the supports' points in order, each once, and some more to fill the lanes. */
static void lay_places(Memory *memory, Lattice *lattice) {
    Support *order[MOST_KINDS + 1];
    int count = 0, most = LANES;
    for (int k = 0; k <= lattice->kinds; k++) {
        int i = k;
        for (; i && order[i - 1]->first > lattice->supports[k].first; i--) order[i] = order[i - 1];
        order[i] = &lattice->supports[k];
        most += order[i]->width;
    }
    int64_t *points = lattice->points = zeroed(memory, &memory->lasting, most, sizeof(int64_t));
    for (int k = 0; k <= lattice->kinds; k++) {
        int64_t first = order[k]->first, known = count ? points[count - 1] + 1 - first : 0;
        order[k]->place = known > 0 ? count - (int)known : count;
        for (int64_t x = known > 0 ? known : 0; x < order[k]->width; x++)
            points[count++] = first + x;
    }
    for (; count % LANES; count++) points[count] = points[count - 1] + 1;
    if (count > MOST_PLACES) longjmp(memory->escape, OUT_OF_REACH);
    lattice->places = count;
}

static void lay_lattice(Memory *memory, Lattice *lattice, double radius) {
    const Look *look = lattice->look;
    for (int k = 0; k < lattice->kinds; k++)
        lay_support(memory, &lattice->supports[k], look->centres[k], 1, lattice->step, radius);
    lay_support(memory, &lattice->supports[lattice->kinds], 0, look->control, lattice->step,
                radius);
    lay_places(memory, lattice);
}

static void start_density(double *masses, const Support *own) {
    for (int x = 0; x < own->width; x++)
        masses[x] = exponential(-0.5 * own->values[x] * own->values[x]);
    double scale = 1 / sum_of(masses, own->width);
    for (int x = 0; x < own->width; x++) masses[x] *= scale;
}

/* The kernel of the stage that leads to this lattice from the one before it in memory. */
static Matrix move_of(Memory *memory, Lattice *lattice, int k) {
    if (lattice->moves[k].at) return lattice->moves[k];
    const Support *old = &lattice[-1].supports[k], *own = &lattice->supports[k];
    const Look *look = lattice->look;
    int is_control = k == lattice->kinds;
    double rho = is_control ? look->rho_control : look->rho, sd = is_control ? look->control : 1;
    double stretch = 1 / sqrt(2 * (1 - rho * rho));
    double height = sd > 0 ? lattice->step * stretch / (sd * sqrt(PI)) : 1;
    Matrix move = new_matrix(memory, &memory->lasting, old->width, own->width);
    for (int x = 0; x < old->width; x++) {
        double *restrict out = row(move, x), from = rho * old->values[x];
        const double *restrict values = own->values;
        for (int y = 0; y < own->width; y++) {
            double distance = (values[y] - from) * stretch;
            out[y] = height * exponential(-distance * distance);
        }
    }
    return lattice->moves[k] = move;
}

static double gap_to(const Look *look, int point) {
    const double gaps[POINTS] = {-INFINITY, look->lower, look->upper, 0, INFINITY};
    return gaps[point];
}

/* The point under its simplest name. A finite upper boundary is at the control's own place. */
static int cut_at(const Look *look, int point) {
    double gap = gap_to(look, point);
    return gap == -INFINITY ? BOTTOM : gap == INFINITY ? TOP : point == UPPER ? LEVEL : point;
}

static Table new_table(Memory *memory, int points, int places) {
    Matrix by_point = new_matrix(memory, &memory->lasting, points, places);
    return (Table){by_point, new_matrix(memory, &memory->lasting, places, points)};
}

static void transpose(Matrix out, Matrix in, int rows, int columns) {
    for (int i = 0; i < rows; i++)
        for (int x = 0; x < columns; x++) row(out, x)[i] = row(in, i)[x];
}

/* The share of each of an arm's points below the cut, with the control or the level at a place. */
static const Table *below_of(Memory *memory, Lattice *lattice, int kind, int point) {
    int cut = cut_at(lattice->look, point), reach = lattice->places;
    Table *table = &lattice->below[kind][cut];
    if (table->by_point.at) return table;
    const Support *own = &lattice->supports[kind];
    double shift = gap_to(lattice->look, cut) / lattice->step;
    if (!lattice->nearby[cut]) {
        double *nearby = new_matrix(memory, &memory->lasting, 2, reach).at;
        for (int i = 0; i < 2 * reach; i++) nearby[i] = share_below(reach - i + shift);
        lattice->nearby[cut] = nearby;
    }
    *table = new_table(memory, own->width, lattice->places);
    for (int place = 0; place < lattice->places; place++) {
        double *out = row(table->by_place, place);
        int64_t distance = lattice->points[place] - own->first, start = reach - distance;
        if (start >= 0 && start + own->width <= 2 * reach)
            memcpy(out, lattice->nearby[cut] + start, (size_t)own->width * sizeof(double));
        else
            for (int x = 0; x < own->width; x++)
                out[x] = share_below((double)(distance - x) + shift);
    }
    transpose(table->by_point, table->by_place, lattice->places, own->width);
    return table;
}

static int is_given(Window window) {
    return window.high != BOTTOM;
}

static int is_same(Window a, Window b) {
    return a.low == b.low && a.high == b.high;
}

/* Times the chance that the arm at each point is in the window at the next analysis. */
static void times_passing(double *restrict out, const Lattice *lattice, int kind, int c,
                          Window window) {
    const Look *after = lattice->after;
    const Support *own = &lattice->supports[kind];
    double of_control = after->rho_control * after->control;
    double noise = after->control * after->control - of_control * of_control;
    double scale = 1 / sqrt(1 - after->rho * after->rho + noise), slope = after->rho * scale;
    double mean = after->centres[kind] - of_control * lattice->supports[lattice->kinds].values[c];
    double low = (mean - gap_to(after, window.low)) * scale;
    double high = (mean - gap_to(after, window.high)) * scale;
    const double *restrict values = own->values;
    if (high == -INFINITY)
        for (int x = 0; x < own->width; x++) out[x] *= normal_below(slope * values[x] + low);
    else
        for (int x = 0; x < own->width; x++)
            out[x] *=
                normal_below(slope * values[x] + low) - normal_below(slope * values[x] + high);
}

static const Table *coupling_of(Memory *memory, Lattice *lattice, const Term *term) {
    int kind = term->at_level;
    for (const Coupling *one = lattice->couplings; one; one = one->next)
        if (one->kind == kind && is_same(one->level, term->level) && is_same(one->then, term->then))
            return &one->table;
    const Support *own = &lattice->supports[kind], *control = &lattice->supports[lattice->kinds];
    const Table *low = below_of(memory, lattice, kind, term->level.low);
    const Table *high = below_of(memory, lattice, kind, term->level.high);
    Table table = new_table(memory, own->width, control->width);
    for (int c = 0; c < control->width; c++) {
        double *out = row(table.by_place, c);
        memcpy(out, row(high->by_place, control->place + c), (size_t)own->width * sizeof(double));
        add_scaled(out, -1, row(low->by_place, control->place + c), own->width);
        if (is_given(term->then)) times_passing(out, lattice, kind, c, term->then);
    }
    transpose(table.by_point, table.by_place, control->width, own->width);
    Coupling *made = zeroed(memory, &memory->lasting, 1, sizeof *made);
    *made = (Coupling){lattice->couplings, kind, term->level, term->then, table};
    lattice->couplings = made;
    return &made->table;
}
