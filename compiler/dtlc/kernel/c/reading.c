/* A plan from Python's two arrays. Every index is checked here, so that a walk can trust them. */

typedef struct {
    const int *next, *end;
    const double *number, *last_number;
    int is_bad;
} Reader;

/* The plan's parts, which point into one another. */
typedef struct {
    Plan plan;
    Stage stages[MOST_ANALYSES];
    Term *terms;
    Factor *factors;
    int *present;
} Bound;

/* The next whole number, which must be from `least` to `most`. */
static int take(Reader *reader, int least, int most) {
    int is_good = reader->next < reader->end && *reader->next >= least && *reader->next <= most;
    reader->is_bad |= !is_good;
    return is_good ? *reader->next++ : least;
}

static double take_number(Reader *reader) {
    reader->is_bad |= reader->number == reader->last_number;
    return reader->is_bad ? 0 : *reader->number++;
}

static Window take_window(Reader *reader) {
    int low = take(reader, BOTTOM, LEVEL);
    return (Window){low, take(reader, BOTTOM, TOP)};
}

/* `states` and `later` are how many this analysis has, and the next. */
static Term take_term(Reader *reader, const Plan *plan, int states, int later, Factor **factors) {
    Term term = {.weight = take_number(reader), .factors = *factors};
    term.keep = take_window(reader);
    term.source = take(reader, 0, states - 1);
    term.target = take(reader, 0, (term.keep.high == BOTTOM ? plan->events : later) - 1);
    term.at_level = take(reader, NO_ARM, plan->kinds - 1);
    term.level = take_window(reader);
    term.then = take_window(reader);
    term.shares = take(reader, 0, 1);
    term.count = take(reader, 0, POINTS * POINTS * MOST_KINDS);
    for (int i = 0; i < term.count && !reader->is_bad; i++, ++*factors) {
        (*factors)->kind = take(reader, 0, plan->kinds - 1);
        (*factors)->where = take_window(reader);
        (*factors)->power = take(reader, 1, MOST_KINDS);
    }
    return term;
}

static void take_plan(Reader *reader, Bound *bound) {
    Plan *plan = &bound->plan;
    Term *term = bound->terms;
    Factor *factors = bound->factors;
    int *present = bound->present, most = 1 << 24;
    plan->stage = bound->stages;
    plan->arms = take(reader, 1, MOST_KINDS);
    plan->kinds = take(reader, 1, MOST_KINDS);
    plan->events = take(reader, 1, MOST_EVENTS);
    plan->stages = take(reader, 0, MOST_ANALYSES);
    for (int j = 0; j < plan->stages; j++) bound->stages[j].states = take(reader, 1, most);
    for (int j = 0; j < plan->stages; j++) {
        Stage *stage = &bound->stages[j];
        int later = j + 1 < plan->stages ? stage[1].states : 0;
        stage->balance = take_number(reader);
        stage->arms = take(reader, 1, MOST_KINDS);
        stage->count = take(reader, 0, most);
        stage->present = present;
        stage->terms = term;
        for (int i = 0; i < stage->states * plan->kinds && !reader->is_bad; i++)
            *present++ = take(reader, 0, MOST_KINDS);
        for (int i = 0; i < stage->count && !reader->is_bad; i++)
            *term++ = take_term(reader, plan, stage->states, later, &factors);
    }
    reader->is_bad |= reader->next != reader->end;
}

static void free_bound(Bound *bound) {
    if (!bound) return;
    free(bound->terms);
    free(bound->factors);
    free(bound->present);
    free(bound);
}

/* NULL if there is no memory. The arrays' own lengths bound those of the parts. */
static Bound *read_plan(Reader *reader) {
    size_t count = (size_t)(reader->end - reader->next) + 1;
    Bound *bound = calloc(1, sizeof *bound);
    if (!bound) return NULL;
    bound->terms = calloc(count / 11 + 2, sizeof(Term));
    bound->factors = calloc(count / 4 + 2, sizeof(Factor));
    bound->present = calloc(count, sizeof(int));
    if (!bound->terms || !bound->factors || !bound->present) {
        free_bound(bound);
        return NULL;
    }
    take_plan(reader, bound);
    return bound;
}
