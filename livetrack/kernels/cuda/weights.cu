// Twins of cpu/hearing.py, cpu/weights.py and cpu/packed.py, which say why. Weights are summed as
// integers, so the order in which threads finish changes nothing.

__device__ inline int fate_of(int mode) { return mode < DEAD ? 0 : mode - DEAD + 1; }

KERNEL values_at(int count, const float *state, const Raster *raster, float *found) {
    FOR_THREAD(i, count);
    found[i] = float_at(*raster, state[X * count + i], state[Y * count + i]);
}

struct Square { int i0, j0, size; float per_metre; };

__device__ inline int place_in(Square square, float x, float y) {
    const int i = (int)clamp(floorf(x * square.per_metre) - F(square.i0), 0.f, F(square.size - 1));
    return (int)clamp(floorf(y * square.per_metre) - F(square.j0), 0.f, F(square.size - 1)) * square.size + i;
}

KERNEL weigh_report(
    int count, float *log_weight, const float *state, const u8 *mode, const float *before, const float *nearer,
    float when, float x, float y, float range_m, const float *table, int knots,
    int i0, int j0, int size, float per_metre, const u8 *shadowed, const float *counted, float if_left
) {
    FOR_THREAD(i, count);
    const Square square = {i0, j0, size, per_metre};
    const float x0 = before[i], y0 = before[count + i], x1 = state[i], y1 = state[count + i];
    const float dx = x0 + when * (x1 - x0) - x, dy = y0 + when * (y1 - y0) - y, distance = sqrtf(dx * dx + dy * dy);
    const float where = fminf(distance / (distance + range_m) * F(knots - 1), F(knots - 1.001));
    const int knot = (int)where;
    const float *at = table + knot + shadowed[place_in(square, nearer[i], nearer[count + i])] * knots;
    const float value = at[0] + (where - F(knot)) * (at[1] - at[0]) - counted[place_in(square, x1, y1)];
    log_weight[i] = fmaxf(log_weight[i] + (mode[i] != LEFT ? value : if_left), F(LOG_ZERO));
}

KERNEL look_ahead(
    int count, const float *state, const u8 *mode, float x, float y, const Raster *patches, const float *detour,
    float alive, float dead, float *result
) {
    FOR_THREAD(i, count);
    const float stretch = detour[word_at(*patches, state[i], state[count + i])];
    const float dx = (state[i] - x) * stretch, dy = (state[count + i] - y) * stretch;
    const float value = (dx * dx + dy * dy) * (mode[i] == DEAD ? dead : alive);
    result[i] = fmaxf(value + (mode[i] == LEFT ? F(LOG_RETURN) : 0.f), F(LEAST_TWIST));
}

KERNEL by_fate(int count, const float *log_weight, const u8 *mode, float *rows) {
    FOR_THREAD(i, count);
    for (int fate = 0; fate < 3; fate++) rows[fate * count + i] = fate == fate_of(mode[i]) ? log_weight[i] : F(LOG_ZERO);
}

KERNEL relative_weights(int count, const float *log_weight, const u8 *mode, const float *peaks, float *weight, int *terms) {
    FOR_THREAD(i, count);
    const int own = fate_of(mode[i]);
    const float w = weight[i] = poly_exp(log_weight[i] - fmaxf(peaks[own], F(LOG_ZERO)));
    for (int fate = 0; fate < 3; fate++) {
        terms[2 * fate * count + i] = fate == own ? (int)(w * F(TALLY_UNIT)) : 0;
        terms[(2 * fate + 1) * count + i] = fate == own ? (int)(w * w * F(TALLY_UNIT)) : 0;
    }
}

KERNEL scaled(int count, const float *weight, const u8 *mode, float alive, float dead, float left, float *result) {
    FOR_THREAD(i, count);
    result[i] = weight[i] * (mode[i] < DEAD ? alive : mode[i] == DEAD ? dead : left);
}

KERNEL shares(int count, const float *weight, const u8 *mode, double alive, double dead, double left, i64 *result) {
    FOR_THREAD(i, count);
    result[i] = (i64)(weight[i] * (mode[i] < DEAD ? alive : mode[i] == DEAD ? dead : left));
}

template <class T> __device__ inline int first_at_least(const T *sorted, int count, T wanted) {
    int low = 0;
    for (int high = count; low < high;) {
        const int middle = (low + high) / 2;
        if (sorted[middle] < wanted) low = middle + 1;
        else high = middle;
    }
    return low;
}

KERNEL systematic(int draws, const i64 *cumulative, int count, i64 offset, int *drawn) {
    FOR_THREAD(j, draws);
    const i64 wanted = ((i64)(j + 1) << 32) - offset, total = cumulative[count - 1];
    drawn[j] = first_at_least(cumulative, count, wanted < total ? wanted : total);
}

KERNEL descend(
    int draws, const int *ancestors, int count, int rows, const float *state, const u8 *mode,
    float alive, float dead, float left, float *new_state, u8 *new_mode, float *log_weight
) {
    FOR_THREAD(j, draws);
    const int i = ancestors[j];
    for (int row = 0; row < rows; row++) new_state[row * draws + j] = state[row * count + i];
    new_mode[j] = mode[i];
    log_weight[j] = mode[i] < DEAD ? alive : mode[i] == DEAD ? dead : left;
}

KERNEL pack(
    int count, const float *state, const float *velocity, float west, float south, float per_metre, float per_speed,
    u16 *position, signed char *speed
) {
    FOR_THREAD(i, count);
    for (int axis = 0; axis < 2; axis++) {
        position[axis * count + i] = (int)((state[axis * count + i] - (axis ? south : west)) * per_metre + F(0.49));
        speed[axis * count + i] = (int)floorf(velocity[axis * count + i] * per_speed + 0.5f);
    }
}

KERNEL mass_terms(int count, const float *weight, const u8 *mode, i64 *terms) {
    FOR_THREAD(i, count);
    const float w = weight[i], inside = mode[i] != LEFT && w > F(1e-15) ? w : 0.f;
    for (int fate = 0; fate < 3; fate++) terms[fate * count + i] = fate == fate_of(mode[i]) ? (i64)(w * F(MASS_UNIT)) : 0;
    terms[3 * count + i] = (i64)(inside * inside * F(MASS_UNIT));
}

KERNEL pass_back(int count, const float *weight, const int *ancestors, float *result) {
    FOR_THREAD(i, count);
    float total = 0.f;
    for (int j = first_at_least(ancestors, count, i); j < count && ancestors[j] == i; j++) total += weight[j];
    result[i] = total;
}

KERNEL cell_keys(int count, const u16 *position, const signed char *speed, const u8 *mode, const float *grid, u64 *keys) {
    FOR_THREAD(i, count);
    u64 key = mode[i] + 1;
    if (mode[i] != LEFT) {
        key |= (u64)(int)(F(position[i]) * grid[0] + grid[4]) << 4;
        key |= (u64)(int)(F(position[count + i]) * grid[1] + grid[5]) << 22;
        key |= (u64)(int)(F(speed[i] + 128) * grid[2] + grid[6]) << 40;
        key |= (u64)(int)(F(speed[count + i] + 128) * grid[3] + grid[7]) << 50;
    }
    keys[i] = key;
}

KERNEL total_cells(int count, const float *weight, const int *labels, u64 *totals) {
    FOR_THREAD(i, count);
    atomicAdd(totals + 2 * labels[i], (u64)(i64)(weight[i] * F(MASS_UNIT)));
    atomicAdd(totals + 2 * labels[i] + 1, (u64)1);
}

KERNEL share_within(int count, const int *labels, const u64 *totals, float *result) {
    FOR_THREAD(i, count);
    result[i] = F((double)(i64)totals[2 * labels[i]] / ((double)(i64)totals[2 * labels[i] + 1] * MASS_UNIT));
}
