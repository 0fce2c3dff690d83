/* A walk's memory. All of it is on lists, so that a walk can be abandoned from any depth. */

typedef struct Piece {
    struct Piece *previous, *next;
    void *start;
} Piece;

typedef struct {
    Piece lasting;  /* Each is given back by itself, or at the end. */
    Piece scratch;  /* The newest is given back first. */
    jmp_buf escape; /* Taken with a Status. */
} Memory;

enum { ALIGNMENT = 64 };

static void *take_onto(Memory *memory, Piece *list, size_t count, size_t size) {
    char *start = malloc(count * size + sizeof(Piece) + ALIGNMENT);
    if (!start) longjmp(memory->escape, OUT_OF_MEMORY);
    char *data = start + sizeof(Piece);
    data += ALIGNMENT - (uintptr_t)data % ALIGNMENT;
    Piece *piece = (Piece *)(void *)data - 1;
    *piece = (Piece){list, list->next, start};
    if (list->next) list->next->previous = piece;
    list->next = piece;
    return data;
}

static void give_back(void *data) {
    Piece *piece = (Piece *)data - 1;
    piece->previous->next = piece->next;
    if (piece->next) piece->next->previous = piece->previous;
    free(piece->start);
}

/* Everything that was taken since `mark` was the list's newest piece. */
static void give_back_to(Piece *list, const Piece *mark) {
    while (list->next != mark) give_back(list->next + 1);
}

static void *zeroed(Memory *memory, Piece *list, int count, size_t size) {
    return memset(take_onto(memory, list, (size_t)count, size), 0, (size_t)count * size);
}

static Matrix new_matrix(Memory *memory, Piece *list, int rows, int columns) {
    return matrix(take_onto(memory, list, (size_t)rows, (size_t)columns * sizeof(double)), columns);
}

static Matrix scratch_matrix(Memory *memory, int rows, int columns) {
    return new_matrix(memory, &memory->scratch, rows, columns);
}

static Matrix scratch_zeros(Memory *memory, int rows, int columns) {
    size_t size = (size_t)columns * sizeof(double);
    return matrix(zeroed(memory, &memory->scratch, rows, size), columns);
}
