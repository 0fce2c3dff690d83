/* A bound plan, and the analyses on which it is walked.
 *
 * At an analysis every arm is a point on one axis, and so are the boundaries, which move with the
 * control. A term says where the arms lie among the boundaries and one further point, the level.
 * Given the control and the level the arms are independent, so a term is a product of masses.
 * Arms of one kind share a density.
 */

enum { BOTTOM, LOWER, UPPER, LEVEL, TOP, POINTS };
enum { NO_ARM = -1, MOST_KINDS = 30, MOST_ANALYSES = 30, MOST_EVENTS = 4 * MOST_ANALYSES };

/* One that is left out, {BOTTOM, BOTTOM}, says "none". */
typedef struct {
    int low, high;
} Window;

/* The mass of one kind of arm in a window, to a power. */
typedef struct {
    int kind;
    Window where;
    int power;
} Factor;

typedef struct {
    double weight;
    int source;   /* A state of this analysis. */
    int target;   /* A state of the next one if arms are kept, or else an event. */
    int at_level; /* The kind of the arm at the level, or NO_ARM. */
    Window level; /* Where the level lies. */
    Window then;  /* Where the arm at the level lies at the next analysis. */
    Window keep;  /* Where the kept arms lie. */
    int shares;   /* Whether its control's side is that of the term before. */
    int count;
    const Factor *factors;
} Term;

typedef struct {
    int arms;       /* The most that are present. */
    double balance; /* About twice the smaller side, when a term splits the arms in two. */
    int states;
    const int *present; /* [state][kind]: how many arms. */
    int count;
    const Term *terms; /* Those that finish an event, and then the rest by their `keep`. */
} Stage;

typedef struct {
    int arms, kinds, events, stages;
    const Stage *stage;
} Plan;

/* An analysis in an arm's standard errors, from the upper boundary's mean position. */
typedef struct {
    double centres[MOST_KINDS];
    double control;      /* The boundary's sd. A lone arm is taken less its control, and has 0. */
    double lower, upper; /* How far each lies above the control's place. */
    double rho, rho_control;
} Look;

/* Sizes are cumulative. `lower` has the interim analyses alone, or is NULL. */
typedef struct {
    int analyses, early_stop, futility;
    const double *n, *n_control, *upper, *lower;
    double effect, uninteresting, sd, tolerance;
} Trial;

typedef enum { DONE, OUT_OF_REACH, OUT_OF_MEMORY, INTERRUPTED } Status;

/* What the caller lends to a walk. `interrupted`, if it is given, is asked now and then. */
typedef struct Caller {
    int (*interrupted)(struct Caller *);
    double multiplications; /* Those made in matrix products, for measuring. */
} Caller;
