/* Add a batch's share to each event that ends at its analysis. */

static int has_mixed(const Term *term) {
    for (int i = 0; i < term->count; i++)
        if (is_mixed(term->factors[i].where)) return 1;
    return 0;
}

/* A mass that depends on both the level and the control leaves no matrix product to take. */
static double mixed_sum(Batch *batch, const Term *term, Matrix control, Matrix level,
                        double *work) {
    const Support *own = &batch->lattice->supports[term->at_level];
    Matrix coupling = coupling_of(&batch->walk->memory, batch->lattice, term)->by_point;
    int width = control_of(batch->lattice)->width;
    double total = 0;
    for (int node = 0; node < batch->count; node++)
        for (int x = 0; x < own->width; x++) {
            times_power(matrix(work, 0), corner(control, node, 0), corner(coupling, x, 0), 1, 1,
                        width);
            for (int i = 0; i < term->count; i++)
                if (is_mixed(term->factors[i].where))
                    times_mixed(batch, term->factors[i], node, own->place + x, work);
            total += row(level, node)[x] * sum_of(work, width);
        }
    return total;
}

/* Returns the first term that does not finish an event. */
static const Term *finish(Batch *batch, const Stage *stage) {
    Walk *walk = batch->walk;
    Memory *memory = &walk->memory;
    const Piece *mark = memory->scratch.next;
    int count = batch->count, width = batch->lattice->supports[0].width;
    int controls = control_of(batch->lattice)->width, is_coupled = 0;
    Matrix for_control = scratch_matrix(memory, count + 1, controls), control = for_control;
    Matrix for_level = scratch_matrix(memory, count, width);
    Matrix coupled = scratch_matrix(memory, count, width);
    const Term *term = stage->terms;
    for (; term < stage->terms + stage->count && !is_given(term->keep); term++) {
        if (!batch->block->g[term->source]) continue;
        if (!term->shares) control = control_side(batch, term, for_control);
        is_coupled &= term->shares;
        double value;
        if (term->at_level == NO_ARM) {
            value = sum_of(control.at, count * controls);
        } else if (has_mixed(term)) {
            Matrix level = level_side(batch, term, for_level);
            value = mixed_sum(batch, term, control, level, row(for_control, count));
        } else {
            if (!is_coupled) {
                Matrix coupling = coupling_of(memory, batch->lattice, term)->by_place;
                multiply(walk->caller, coupled, control, coupling, count, controls, width, 0);
                is_coupled = 1;
            }
            times_power(for_level, level_side(batch, term, for_level), coupled, 1, count, width);
            value = sum_of(for_level.at, count * width);
        }
        walk->totals[term->target] += term->weight * value;
    }
    give_back_to(&memory->scratch, mark);
    return term;
}
