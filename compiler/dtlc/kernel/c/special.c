/* Special functions. The first two have no branch and no call, so that loops of them vectorise. */

static const double PI = 3.141592653589793;

/* For x up to 700. The floor keeps subnormal numbers, which are slow, out of the products. */
INLINE double exponential(double x) {
    const double shifter = 6755399441055744.0; /* Adding 1.5 × 2^52 rounds to a whole number. */
    x = x < -100 ? -100 : x;
    double shifted = x * 1.4426950408889634 + shifter, twos = shifted - shifter;
    double rest = x - twos * 0.6931471803691238 - twos * 1.9082149292705877e-10, series = 1;
    UNROLLED for (int k = 13; k > 0; k--) series = 1 + series * (rest * (1.0 / k));
    uint64_t bits;
    memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 1023) << 52;
    memcpy(&shifted, &bits, sizeof bits);
    return series * shifted;
}

/* The normal tail beyond z is exp(-z² / 2) t P(t - 0.65), where t = 4 / (4 + z). This P, highest
 * power first, is a Chebyshev fit from z = 0 to 9, made with 40 digits. */
static const double TAIL[18] = {
    -0.0025568537949611303, 0.0020983842270809526, 0.0036686579667908697, -0.0060633619948672075,
    -0.002093737188954168,  0.01154929046936212,   -0.002463245803226612, -0.020090338467876924,
    0.010752147603866669,   0.039158771999012874,  -0.02093484059682596,  -0.09735146295712496,
    -0.011043629503356411,  0.262447140885376,     0.5269488514866237,    0.5891555697313665,
    0.4486547514902678,     0.24450930850605496};

INLINE double normal_below(double z) {
    double size = fabs(z) < 9 ? fabs(z) : 9, t = 4 / (4 + size), fit = 0;
    UNROLLED for (int k = 0; k < 18; k++) fit = fit * (t - 0.65) + TAIL[k];
    double tail = exponential(-0.5 * size * size) * t * fit;
    return z < 0 ? tail : 1 - tail;
}

/* The z that has this small chance above it, by Newton's method on the log of the tail. */
static double normal_quantile(double tail) {
    double z = sqrt(-2 * log(tail)) - 0.5;
    for (int i = 0; i < 3; i++) {
        double above = 0.5 * erfc(z / sqrt(2));
        z += log(above / tail) * above * sqrt(2 * PI) * exp(0.5 * z * z);
    }
    return z;
}

/* π/2 - Si(x) for x of 40 or more, from its asymptotic series. */
INLINE double far_sine_integral(double x, double sine, double cosine) {
    double r = 1 / (x * x), f = 1, g = 1;
    UNROLLED for (int k = 12; k > 0; k--) {
        f = 1 - 2 * k * (2 * k - 1) * r * f;
        g = 1 - 2 * k * (2 * k + 1) * r * g;
    }
    return (f * cosine * x + g * sine) * r;
}

/* Si(x) for x of 0 or more. Between its series and the far one is the continued fraction of the
 * exponential integral at ix, taken from its tail. */
static double sine_integral(double x) {
    if (x >= 40) return PI / 2 - far_sine_integral(x, sin(x), cos(x));
    if (x < 4) {
        double term = x, total = x;
        for (int k = 3; k < 36; k += 2) total += (term *= -x * x / (k * (k - 1))) / k;
        return total;
    }
    double real = 0, imaginary = 0;
    for (int k = 6 + (int)(200 / x); k >= 0; k--) {
        double a = 2 * k + 1 - real, b = x - imaginary, scale = (k ? k * k : 1) / (a * a + b * b);
        real = a * scale;
        imaginary = -b * scale;
    }
    return PI / 2 + imaginary * cos(x) - real * sin(x);
}

/* Si(π n) / π, for n from 0. */
static const double WHOLE_STEPS[13] = {0.0,
                                       0.5894898722360836,
                                       0.45141166679014033,
                                       0.533093237618272,
                                       0.4749696698836551,
                                       0.5201071641913085,
                                       0.48320521749774714,
                                       0.5144159971233052,
                                       0.48737422505781997,
                                       0.5112301526369974,
                                       0.48988817115387867,
                                       0.5091957420082166,
                                       0.49156835166860086};

/* The share of a lattice point's mass that lies below a cut so many steps above it. */
static double share_below(double steps) {
    double size = fabs(steps), half;
    if (size > 1e15) half = 0.5;
    else if (size != (double)(int64_t)size) half = sine_integral(PI * size) / PI;
    else if (size < 13) half = WHOLE_STEPS[(int)size];
    else half = 0.5 - far_sine_integral(PI * size, 0, (int64_t)size & 1 ? -1 : 1) / PI;
    return steps < 0 ? 0.5 - half : 0.5 + half;
}
