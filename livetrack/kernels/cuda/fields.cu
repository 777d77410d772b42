// Twins of cpu/mesh.py, cpu/strides.py, cpu/sight.py and cpu/functions.py, which say why.

// Laid out like TRIANGLES in device.py.
struct Triangles {
    const float *frames;
    const int *first, *members;
    const u8 *covered;
    int rows, columns, spare;
    float west, south, per_metre;
};

struct Found { int triangle; float second, third; };

__device__ inline int bucket_of(const Triangles &mesh, float x, float y) {
    const int i = (int)clamp((x - mesh.west) * mesh.per_metre, 0.f, F(mesh.columns - 1));
    return (int)clamp((y - mesh.south) * mesh.per_metre, 0.f, F(mesh.rows - 1)) * mesh.columns + i;
}

__device__ inline Found find(const Triangles &mesh, int bucket, float x, float y) {
    for (int entry = mesh.first[bucket]; entry < mesh.first[bucket + 1]; entry++) {
        const float *frame = mesh.frames + 6 * mesh.members[entry];
        const float dx = x - frame[0], dy = y - frame[1];
        const float second = frame[2] * dx + frame[3] * dy, third = frame[4] * dx + frame[5] * dy;
        if (fminf(fminf(second, third), 1.f - second - third) >= -F(SLACK)) return {mesh.members[entry], second, third};
    }
    return {mesh.spare, 0.f, 0.f};
}

KERNEL locate(int count, const Triangles *mesh, const float *position, float *shares, int *triangle) {
    FOR_THREAD(i, count);
    const float x = position[i], y = position[count + i];
    const Found found = find(*mesh, bucket_of(*mesh, x, y), x, y);
    triangle[i] = found.triangle, shares[i] = found.second, shares[count + i] = found.third;
}

KERNEL interpolate(int count, const int *nodes, const float *values, const int *triangle, const float *shares, float *result) {
    FOR_THREAD(i, count);
    const int *own = nodes + 3 * triangle[i];
    const float a = values[own[0]], b = values[own[1]], c = values[own[2]];
    result[i] = a + shares[i] * (b - a) + shares[count + i] * (c - a);
}

// Positions are in cells.
__device__ inline bool is_hidden(const Raster &water, float x, float y, float to_x, float to_y) {
    float length = fmaxf(fmaxf(fabsf(to_x - x), fabsf(to_y - y)), F(1e-6));
    const float ux = (to_x - x) / length, uy = (to_y - y) / length, cell_m = 1.f / water.per_metre;
    while (length > 0) {
        const float i = floorf(x), j = floorf(y);
        const u32 cell = word_at(water, x * cell_m, y * cell_m), room = cell & ROOM_MASK;
        if (room == UNBOUNDED) return false;
        const float hop = fminf(length, fmaxf(F(room) - F(MARGIN), 0.5f));
        x += ux * hop, y += uy * hop, length -= hop;
        if (room == 0) {
            const Blocked blocked = cross(cell, floorf(x) - i, floorf(y) - j);
            if (blocked.x || blocked.y || !(cell & SIDES)) return true;
        }
    }
    return false;
}

__device__ inline bool is_open(const Triangles &mesh, const Raster &water, float x, float y, float to_x, float to_y) {
    if (!(word_at(water, to_x, to_y) & SIDES)) return false;
    const int bucket = bucket_of(mesh, to_x, to_y);
    if (!mesh.covered[bucket] && find(mesh, bucket, to_x, to_y).triangle == mesh.spare) return false;
    const float per_metre = water.per_metre;
    return !is_hidden(water, x * per_metre, y * per_metre, to_x * per_metre, to_y * per_metre);
}

KERNEL move_strides(const Move *moves) {
    const Move job = moves[blockIdx.y];
    FOR_THREAD(i, job.count);
    const Raster water = *job.water;
    const Triangles mesh = *job.outline;
    const Swimmer start = load(job.state, job.count, i);
    float x = start.x, y = start.y;
    for (int number = 0; number < job.strides; number++) {
        for (int attempt = 0; attempt < job.tries; attempt++) {
            const u32 stream = attempt ? REDRAW_STREAMS + attempt : job.stream;
            const Words words = words_of(job.high, job.low, stream, job.first_step * STRIDES_IN_A_STEP + number, i);
            const float length = job.kick * sqrtf(job.disc ? unit(words.first) : -2.f * poly_log(unit(words.first)));
            const Pair along = direction(words.second);
            const float to_x = length * along.x + x, to_y = length * along.y + y;
            const int here = word_at(water, x, y) & ROOM_MASK, room = here + (word_at(water, to_x, to_y) & ROOM_MASK);
            const bool within = fmaxf(fabsf(to_x - x), fabsf(to_y - y)) * water.per_metre < F(room) || here == UNBOUNDED;
            const bool clear = !attempt && within && mesh.covered[bucket_of(mesh, to_x, to_y)];
            if (clear || is_open(mesh, water, x, y, to_x, to_y)) {
                x = to_x, y = to_y;
                break;
            }
        }
    }
    const float per_second = 1.f / job.seconds;
    store(job.state, job.count, i, {x, y, (x - start.x) * per_second, (y - start.y) * per_second});
    job.log_weight[i] += float_at(*job.silence, x, y);
}

KERNEL each_log(int count, const float *values, float *result) {
    FOR_THREAD(i, count);
    result[i] = poly_log(fmaxf(values[i], F(LEAST_POSITIVE)));
}

KERNEL each_exp(int count, const float *values, float *result) {
    FOR_THREAD(i, count);
    result[i] = poly_exp(values[i]);
}

KERNEL log_normal_cdf(int count, const float *values, float *result) {
    FOR_THREAD(i, count);
    const float distance = fabsf(values[i]), t = 1.f / (1.f + F(0.3) * distance);
    const float high = F(0.0696554) + t * (F(0.2863517) + t * (F(-0.5458927) + t * F(0.1988783)));
    const float series = F(-2.1229061) + t * (F(0.9994244) + t * (F(0.4213473) + t * high));
    const float tail = poly_log(t) + series - 0.5f * distance * distance;
    result[i] = values[i] < 0.f ? tail : poly_log(1.f - poly_exp(tail));
}

KERNEL log_add(int count, const float *first, const float *second, float *total) {
    FOR_THREAD(i, count);
    total[i] = fmaxf(first[i], second[i]) + poly_log(1.f + poly_exp(-fabsf(first[i] - second[i])));
}
