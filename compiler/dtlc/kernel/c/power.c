/* The power of a trial with equal arms, from a caller's own numbers. */

/* Coarser lattices would save little, and their errors are erratic. */
static const double COARSEST = 2e-5;
enum { REFINEMENT = 20, MOST_REFINEMENTS = 5 };

static int is_well_formed(const Trial *trial) {
    if (!trial->n || !trial->n_control || !trial->upper) return 0;
    for (int j = 0; j < trial->analyses; j++) {
        int is_interim = j + 1 < trial->analyses;
        double upper = trial->upper[j],
               lower = trial->lower && is_interim ? trial->lower[j] : -INFINITY;
        if (!(trial->n[j] > (j ? trial->n[j - 1] : 0) && trial->n[j] < INFINITY)) return 0;
        if (!(trial->n_control[j] > (j ? trial->n_control[j - 1] : 0)
              && trial->n_control[j] < INFINITY))
            return 0;
        if (upper != INFINITY && !(fabs(upper) < 1e6 && (trial->early_stop || !is_interim)))
            return 0;
        if (lower != -INFINITY && !(trial->futility && fabs(lower) < 1e6 && lower <= upper))
            return 0;
    }
    return fabs(trial->effect) < 1e100 && fabs(trial->uninteresting) < 1e100 && trial->sd > 0
           && trial->sd < INFINITY && trial->tolerance >= 1e-10 && trial->tolerance <= 1e-2;
}

/* The model of independent increments, for the analysis j. The first kind has the effect. */
static void standardise(Look *look, const Trial *trial, int j, int is_lone) {
    const double *n = trial->n, *n_0 = trial->n_control;
    double variance = 1 / n[j] + 1 / n_0[j];
    double root = (is_lone ? 1 / sqrt(variance) : sqrt(n[j])) / trial->sd;
    look->control = is_lone ? 0 : sqrt(n[j] / n_0[j]);
    look->rho = look->rho_control = 0;
    if (j && is_lone) look->rho = sqrt(variance / (1 / n[j - 1] + 1 / n_0[j - 1]));
    if (j && !is_lone) {
        look->rho = sqrt(n[j - 1] / n[j]);
        look->rho_control = sqrt(n_0[j - 1] / n_0[j]);
    }
    double spread = sqrt(1 + look->control * look->control), top = trial->upper[j] * spread;
    double highest = is_lone ? trial->effect : fmax(trial->effect, trial->uninteresting);
    double origin = top < INFINITY ? top : fmin(highest * root, 1e6);
    look->centres[0] = trial->effect * root - origin;
    look->centres[1] = trial->uninteresting * root - origin;
    look->upper = top - origin;
    look->lower =
        trial->lower && j + 1 < trial->analyses ? trial->lower[j] * spread - origin : -INFINITY;
}

/* The sum of the plan's events. Unless the trial is ordinary, it is refined until the measured
 * error is within the tolerance. Bad numbers, or a tolerance that is not met, are OUT_OF_REACH. */
static Status power_of(Caller *caller, const Plan *plan, const Trial *trial, double *power) {
    Look looks[MOST_ANALYSES];
    double totals[MOST_ANALYSES], finer[MOST_ANALYSES], aim = fmin(trial->tolerance, COARSEST);
    if (!is_well_formed(trial)) return OUT_OF_REACH;
    for (int j = 0; j < trial->analyses; j++) standardise(&looks[j], trial, j, plan->arms == 1);
    Status status = walk_plan(caller, plan, looks, trial->analyses, aim, totals);
    double error = is_ordinary(looks, trial->analyses) ? aim : INFINITY;
    for (int pass = 0; status == DONE && error > trial->tolerance; pass++) {
        if (pass == MOST_REFINEMENTS || aim < ROUNDING) return OUT_OF_REACH;
        status = walk_plan(caller, plan, looks, trial->analyses, aim /= REFINEMENT, finer);
        /* The finer aim is added in case the two resolutions agree by chance. */
        error = aim + ROUNDING;
        for (int event = 0; event < plan->events; event++) {
            error += fabs(finer[event] - totals[event]);
            totals[event] = finer[event];
        }
    }
    *power = 0;
    for (int event = 0; event < plan->events; event++) *power += fmax(0, totals[event]);
    *power = fmin(*power, 1);
    return status;
}
