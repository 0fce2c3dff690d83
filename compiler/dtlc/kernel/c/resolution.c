/* Each lattice's step, for an accuracy.
 *
 * A lattice loses about exp(-(π / step)² / sharpness). The sharpness grows with the number of arms,
 * with a cut through the middle of many, with a short stage before or after the analysis, and with
 * a control larger than the arms. The weights are an upper envelope, fitted to hard cases.
 */

/* Information so far, over the information that the stage adds. */
static double closeness(double rho) {
    return rho * rho / (1 - rho * rho);
}

static double excess(double value, double over) {
    return value > over ? value - over : 0;
}

/* (π / step)² for an error of exp(-digits). `after` is NULL if nothing follows. */
static double squared_frequency(const Look *look, const Look *after, const Stage *stage,
                                double digits) {
    double last = closeness(look->rho), coming = after ? closeness(after->rho) : 0;
    if (look->control == 0) return 2 * digits * (1 + last + coming);
    double narrow = 1 / (look->control * look->control);
    double control_last = narrow * closeness(look->rho_control);
    double control_coming = after ? narrow * closeness(after->rho_control) : 0;
    /* Below this the trapezoid rule would not even keep the mass that it moves. */
    double least = fmax(1 + last + coming, narrow + control_last + control_coming);
    double fitted = 0.14 * digits + (look->rho == 0 ? 0.44 * digits - 1.61 : 0)
                    + (1.52 * digits - 6.82) * log(fmax(2, stage->arms))
                    + 0.56 * digits * excess(stage->balance, 3) + (0.63 * digits - 4.35) * last
                    + (0.10 * digits - 0.57) * excess(last, 3) + (0.39 * digits - 3.15) * coming
                    + (0.37 * digits - 1.90) * excess(coming, 3) + 0.23 * digits * narrow
                    + 0.21 * digits * excess(narrow, 1) + (0.23 * digits - 0.92) * control_last
                    + (0.25 * digits - 1.52) * control_coming
                    + 0.05 * digits * excess(control_coming, 3);
    return fmax(0.5 * (digits + 2) * least, fitted);
}

/* Whether one pass can be trusted. Close looks and lopsided controls are always measured. */
static int is_ordinary(const Look *looks, int analyses) {
    for (int j = 0; j < analyses; j++) {
        const Look *look = &looks[j];
        double closest = fmax(closeness(look->rho), closeness(look->rho_control));
        int is_even = look->control > 0.7 && look->control < 1.42;
        if (look->control != 0 && !(is_even && closest < j + 2.5)) return 0;
    }
    return 1;
}
