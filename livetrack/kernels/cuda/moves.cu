// Twins of cpu/shore.py, cpu/correlated.py and cpu/switching.py, which say why. One thread moves one
// particle through many steps, and blockIdx.y picks one of the clouds that share the launch.

struct Triangles;

// Laid out like MOVE in device.py.
struct Move {
    float *state;
    u8 *mode;
    float *log_weight;
    const Raster *water, *silence;
    const float *motion, *switches;
    const Triangles *outline;
    i64 first_step;
    u32 high, low, stream;
    int count, steps, manners, strides, tries, disc;
    float seconds, keep, kick;  // of the velocity in a correlated walk, the pace in a switching one, or a stride
};

struct Swimmer { float x, y, vx, vy; };

__device__ inline Pair flow_of(u32 cell) { return direction(cell >> FLOW_SHIFT << FLOW_SHIFT); }

__device__ inline int manner_of(u32 cell, int mode) { return (cell >> REGION_SHIFT & REGION_MASK) * MODES + mode; }

struct Blocked { bool x, y; };

__device__ inline Blocked cross(u32 cell, float di, float dj) {
    const bool east = di > 0, north = dj > 0, diagonal = di != 0 && dj != 0;
    const bool shut_x = di != 0 && !(cell & (east ? EAST : WEST)), shut_y = dj != 0 && !(cell & (north ? NORTH : SOUTH));
    const u32 corner = north ? (east ? NORTH_EAST : NORTH_WEST) : (east ? SOUTH_EAST : SOUTH_WEST);
    const bool through = diagonal && (cell & corner);
    return {shut_x && !through, (shut_y || (diagonal && !shut_x)) && !through};
}

__device__ inline bool is_clear(u32 cell, float per_metre, float x, float y, float to_x, float to_y) {
    const float di = floorf(to_x * per_metre) - floorf(x * per_metre), dj = floorf(to_y * per_metre) - floorf(y * per_metre);
    const Blocked blocked = cross(cell, di, dj);
    const bool within = fmaxf(fabsf(di), fabsf(dj)) <= fmaxf(F(cell & ROOM_MASK), 1.f) || (cell & ROOM_MASK) == UNBOUNDED;
    return within && !blocked.x && !blocked.y;
}

// The end of one coordinate of a hop, and how much of the hop is held back.
__device__ inline Pair end_of_hop(float cell, float heading, float wanted, bool blocked, bool mirror) {
    const float side = cell + fmaxf(heading, 0.f);
    const float inside = clamp(mirror ? 2.f * side - wanted : side, cell + F(MARGIN), cell + 1.f - F(MARGIN));
    return {blocked ? inside : wanted, blocked && !mirror ? wanted - inside : 0.f};
}

__device__ inline void walk(const Raster &water, Swimmer &fish, float drift, float left) {
    const float per_metre = water.per_metre, cell_m = 1.f / per_metre;
    float held_x = 0.f, held_y = 0.f;
    for (int hop = 0; hop < MAX_HOPS - 1; hop++) {
        const u32 cell = word_at(water, fish.x, fish.y);
        const Pair flow = flow_of(cell), normal = direction((cell >> BANK_SHIFT & BANK_MASK) << 26);
        const float x = fish.x * per_metre, y = fish.y * per_metre;
        const float ux = (fish.vx + drift * flow.x) * per_metre, uy = (fish.vy + drift * flow.y) * per_metre;
        const float reach = fmaxf(F(cell & ROOM_MASK), 1.f) - F(MARGIN);
        const float seconds = fminf(left, reach / fmaxf(fmaxf(fabsf(ux), fabsf(uy)), F(1e-12)));
        const float to_x = x + clamp(ux * seconds + held_x, -reach, reach);
        const float to_y = y + clamp(uy * seconds + held_y, -reach, reach);
        const float i = floorf(x), j = floorf(y), di = floorf(to_x) - i, dj = floorf(to_y) - j;
        const Blocked blocked = cross(cell, di, dj);

        const float landward = (blocked.x ? normal.x * di : 0.f) + (blocked.y ? normal.y * dj : 0.f);
        const float ashore = fish.vx * normal.x + fish.vy * normal.y;
        const bool facing = fabsf(landward) > F(0.01), glances = facing && ashore * landward > 0;
        const bool cornered = !glances && ((blocked.x && blocked.y) || ((blocked.x || blocked.y) && !facing));
        const float turn = glances ? 2.f * ashore : 0.f;
        fish.vx = cornered && blocked.x ? -di * fabsf(fish.vx) : fish.vx - turn * normal.x;
        fish.vy = cornered && blocked.y ? -dj * fabsf(fish.vy) : fish.vy - turn * normal.y;

        const bool mirror = (cornered || glances) && drift == 0;
        const Pair across = end_of_hop(i, di, to_x, blocked.x, mirror), up = end_of_hop(j, dj, to_y, blocked.y, mirror);
        fish.x = across.x * cell_m, fish.y = up.x * cell_m, held_x = across.y, held_y = up.y;
        if (!(left > seconds)) return;
        left -= seconds;
    }
}

__device__ inline void go(const Raster &water, u32 cell, Swimmer &fish, float to_x, float to_y, float drift, float seconds) {
    if (is_clear(cell, water.per_metre, fish.x, fish.y, to_x, to_y)) fish.x = to_x, fish.y = to_y;
    else walk(water, fish, drift, seconds);
}

__device__ inline Swimmer load(const float *state, int count, int i) {
    return {state[X * count + i], state[Y * count + i], state[VX * count + i], state[VY * count + i]};
}

__device__ inline void store(float *state, int count, int i, Swimmer fish) {
    state[X * count + i] = fish.x, state[Y * count + i] = fish.y;
    state[VX * count + i] = fish.vx, state[VY * count + i] = fish.vy;
}

KERNEL move_correlated(const Move *moves) {
    const Move job = moves[blockIdx.y];
    FOR_THREAD(i, job.count);
    const Raster water = *job.water, silence = *job.silence;
    Swimmer fish = load(job.state, job.count, i);
    float weight = job.log_weight[i];
    for (int step = 0; step < job.steps; step++) {
        const Pair noise = normals_of(words_of(job.high, job.low, job.stream, job.first_step + step, i));
        fish.vx = job.keep * fish.vx + job.kick * noise.x;
        fish.vy = job.keep * fish.vy + job.kick * noise.y;
        const float to_x = fish.x + job.seconds * fish.vx, to_y = fish.y + job.seconds * fish.vy;
        go(water, word_at(water, fish.x, fish.y), fish, to_x, to_y, 0.f, job.seconds);
        weight += float_at(silence, fish.x, fish.y);
    }
    store(job.state, job.count, i, fish);
    job.log_weight[i] = weight;
}

KERNEL move_switching(const Move *moves) {
    const Move job = moves[blockIdx.y];
    FOR_THREAD(i, job.count);
    const Raster water = *job.water, silence = *job.silence;
    Swimmer fish = load(job.state, job.count, i);
    float pace = job.state[PACE * job.count + i], weight = job.log_weight[i];
    int mode = job.mode[i];
    for (int step = 0; step < job.steps; step++) {
        const u32 cell = word_at(water, fish.x, fish.y);
        const Pair noise = normals_of(words_of(job.high, job.low, job.stream, job.first_step + step, i));
        const Words choice = words_of(job.high, job.low, job.stream + 1, job.first_step + step, i);
        const float *cumulative = job.switches + (step * job.manners + manner_of(cell, mode)) * MODES;
        const float chance = unit(choice.first);
        if ((cell & EXIT) && mode < RETURNING) mode = LEFT;
        else if (chance < cumulative[MODES - 1]) for (mode = 0; chance >= cumulative[mode];) mode++;

        const float *motion = job.motion + 4 * manner_of(cell, mode);
        pace = job.keep * pace + job.kick * (unit(choice.second) - 0.5f);
        const float factor = poly_exp(pace), drift = motion[0] * factor, kick = motion[2] * factor;
        const float seconds = motion[3] * job.seconds;
        fish.vx = motion[1] * fish.vx + kick * noise.x;
        fish.vy = motion[1] * fish.vy + kick * noise.y;
        const Pair flow = flow_of(cell);
        const float to_x = fish.x + seconds * (fish.vx + drift * flow.x), to_y = fish.y + seconds * (fish.vy + drift * flow.y);
        go(water, cell, fish, to_x, to_y, drift, seconds);
        if (mode != LEFT) weight += float_at(silence, fish.x, fish.y);
    }
    store(job.state, job.count, i, fish);
    job.state[PACE * job.count + i] = pace, job.log_weight[i] = weight, job.mode[i] = mode;
}

KERNEL ground_velocity(int count, const float *state, const u8 *mode, const double *drift, const Raster *water, float *velocity) {
    FOR_THREAD(i, count);
    const Swimmer fish = load(state, count, i);
    const u32 cell = word_at(*water, fish.x, fish.y);
    const float speed = F(drift[manner_of(cell, mode[i])]) * poly_exp(state[PACE * count + i]);
    const float moving = mode[i] < DEAD ? 1.f : 0.f;
    const Pair flow = flow_of(cell);
    velocity[i] = moving * fish.vx + speed * flow.x;
    velocity[count + i] = moving * fish.vy + speed * flow.y;
}
