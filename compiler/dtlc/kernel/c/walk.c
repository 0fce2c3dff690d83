/* Walk the tree of levels, and add up the events that finish. */

static const double PRUNED_SHARE = 0.4;
/* The most cells that are weighed at once, and the bytes of nodes that wait for a skeleton. */
enum { MOST_CELLS = 1 << 15, WAITING_BYTES = 1 << 22, MOST_BYTES = 1 << 26 };

/* The nodes that wait at an analysis, with the budget that they inherit. */
typedef struct {
    Block *blocks;
    int nodes;
    size_t bytes, room;
    double budget, unchecked; /* The second is the part that no skeleton has been made with yet. */
} Queue;

static void visit(Walk *walk, int j, Block *blocks, double budget);

static void enqueue(Queue *queue, Block *block) {
    block->next = queue->blocks;
    queue->blocks = block;
    queue->nodes += block->count;
    queue->bytes += block->bytes;
}

/* Unless there is little to gain. */
static void compress(Walk *walk, int j, Queue *queue, double accuracy) {
    int states = walk->plan->stage[j].states;
    if (queue->nodes < typical_rank(accuracy) * pow(states, 0.8)) return;
    Block *fewer = NULL, *next;
    for (int state = 0; state < states; state++)
        fewer = skeleton_of(walk, j, state, queue->blocks, accuracy / states, fewer);
    for (Block *block = queue->blocks; block; block = next) {
        next = block->next;
        give_back(block);
    }
    *queue = (Queue){.room = queue->room, .budget = queue->budget};
    for (Block *block = fewer; block; block = next) {
        next = block->next;
        enqueue(queue, block);
    }
}

/* Leaves are finished at once. Other nodes wait for a skeleton, in bounded memory. */
static void pass_on(Walk *walk, int j, Queue *queue, Block *block, double budget) {
    if (j + 1 == walk->plan->stages) {
        visit(walk, j, block, 0);
        return;
    }
    enqueue(queue, block);
    queue->budget += budget;
    queue->unchecked += budget;
    if (queue->bytes < queue->room) return;
    compress(walk, j, queue, queue->unchecked);
    if (4 * queue->bytes > queue->room) queue->room = 4 * queue->bytes;
    if (queue->room > MOST_BYTES) {
        visit(walk, j, queue->blocks, queue->budget);
        *queue = (Queue){.room = MOST_BYTES};
    }
}

static int cells_of(const Lattice *lattice, Window keep) {
    return lattice->places * (is_mixed(keep) ? control_of(lattice)->width : 1);
}

/* Give each node a child for each cell that matters. `unspent` is the budget of others before. */
static void carry(Batch *batch, int j, const Term *term, Queue *queue, double budget,
                  double *unspent) {
    Walk *walk = batch->walk;
    Memory *memory = &walk->memory;
    const Look *look = batch->lattice->look;
    const Term *end = walk->plan->stage[j].terms + walk->plan->stage[j].count;
    int families = 1, states = walk->plan->stage[j + 1].states;
    for (const Term *one = term + 1; one < end; one++)
        families += !one->shares
                    && !is_same(family_window(look, one->keep), family_window(look, one[-1].keep));
    while (term < end) {
        const Piece *mark = memory->scratch.next;
        Family family = {.batch = batch, .j = j, .keep = family_window(look, term->keep)};
        family.cells = cells_of(batch->lattice, family.keep);
        family.inflows = zeroed(memory, &memory->scratch, states, sizeof(Inflow));
        family.states = zeroed(memory, &memory->scratch, states, sizeof(int));
        term = gather(&family, term, end);
        int all = batch->count * family.cells, count = 0;
        int *cells = take_onto(memory, &memory->scratch, (size_t)all, sizeof(int));
        *unspent += budget / families;
        if (family.count && is_anywhere(family.keep))
            for (; count < batch->count; count++) cells[count] = count * family.cells;
        else if (family.count) count = heaviest(sizes_of(&family).at, all, unspent, cells);
        for (int first = 0; first < count; first += BLOCK) {
            int some = smaller(BLOCK, count - first);
            Block *block = children_at(&family, cells + first, some);
            pass_on(walk, j + 1, queue, block, budget / families * some / count);
        }
        give_back_to(&memory->scratch, mark);
    }
}

/* It gives the blocks back. At most `budget` of absolute mass is pruned at each depth below. */
static void visit(Walk *walk, int j, Block *blocks, double budget) {
    const Stage *stage = &walk->plan->stage[j];
    Lattice *lattice = &walk->lattices[j];
    Queue queue = {.room = WAITING_BYTES};
    double unspent = 0, *masses[MOST_KINDS][POINTS][POINTS];
    int nodes = 0, most = BLOCK, is_last = j + 1 == walk->plan->stages;
    for (const Block *block = blocks; block; block = block->next) nodes += block->count;
    for (int i = 0; i < stage->count && !is_last; i++)
        if (is_mixed(stage->terms[i].keep))
            most = 1 + MOST_CELLS / cells_of(lattice, stage->terms[i].keep);
    for (Block *block = blocks, *next; block; block = next) {
        for (int first = 0; first < block->count; first += most) {
            Batch batch = {walk,  lattice, block, first, smaller(most, block->count - first),
                           masses};
            memset(masses, 0, (size_t)lattice->kinds * sizeof *masses);
            allow_interruption(walk);
            const Term *carried = finish(&batch, stage);
            if (!is_last) carry(&batch, j, carried, &queue, budget * batch.count / nodes, &unspent);
            forget_masses(&batch);
        }
        next = block->next;
        give_back(block);
    }
    if (!queue.blocks) return;
    compress(walk, j + 1, &queue, queue.budget);
    visit(walk, j + 1, queue.blocks, queue.budget);
}

static void walk_from_start(Walk *walk, const Look *looks, int analyses, double aim) {
    const Plan *plan = walk->plan;
    int stages = plan->stages, start = 0;
    double radius = normal_quantile(aim / (4 * (plan->arms + 1) * stages));
    double digits = log((stages + 1) / aim);
    walk->lattices = zeroed(&walk->memory, &walk->memory.lasting, stages, sizeof(Lattice));
    for (int j = 0; j < stages; j++) {
        Lattice *lattice = &walk->lattices[j];
        lattice->look = &looks[j];
        lattice->after = j + 1 < analyses ? &looks[j + 1] : NULL;
        lattice->kinds = plan->kinds;
        lattice->step =
            PI / sqrt(squared_frequency(&looks[j], lattice->after, &plan->stage[j], digits));
        lay_lattice(&walk->memory, lattice, radius);
    }
    Block *root = new_block(walk, 0, 1, &start, 1);
    for (int k = 0; k < plan->kinds; k++)
        if (root->f[k]) start_density(root->f[k], &walk->lattices->supports[k]);
    start_density(root->g[start], control_of(walk->lattices));
    visit(walk, 0, root, PRUNED_SHARE * aim / fmax(1, stages - 1));
}

/* Apart from its caller, since a jump may not keep the locals of the function that it lands in. */
static Status guarded_walk(Walk *walk, const Look *looks, int analyses, double aim) {
    switch (setjmp(walk->memory.escape)) {
    case DONE: walk_from_start(walk, looks, analyses, aim); return DONE;
    case OUT_OF_REACH: return OUT_OF_REACH;
    case OUT_OF_MEMORY: return OUT_OF_MEMORY;
    default: return INTERRUPTED;
    }
}

/* The chance of each of the plan's events, on lattices chosen for an error of `aim`. */
static Status walk_plan(Caller *caller, const Plan *plan, const Look *looks, int analyses,
                        double aim, double *totals) {
    Walk walk = {.caller = caller, .plan = plan, .totals = totals};
    walk.next_question = caller->multiplications + 2e8;
    for (int event = 0; event < plan->events; event++) totals[event] = 0;
    Status status = plan->stages ? guarded_walk(&walk, looks, analyses, aim) : DONE;
    give_back_to(&walk.memory.scratch, NULL);
    give_back_to(&walk.memory.lasting, NULL);
    for (int event = 0; event < plan->events && status == DONE; event++)
        if (!isfinite(totals[event])) status = OUT_OF_REACH;
    return status;
}
