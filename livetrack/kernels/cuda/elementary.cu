// Twins of cpu/elementary.py, cpu/random.py and cpu/lookup.py. Each does the same float32 operations in the
// same order, and neither side fuses a multiply with an add, so both give the same bits.

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef long long i64;
typedef unsigned long long u64;

#define KERNEL extern "C" __global__ void
#define FOR_THREAD(i, count) const int i = blockIdx.x * blockDim.x + threadIdx.x; if (i >= (count)) return
#define F(value) ((float)(value))

const double PI = 3.141592653589793;

__device__ inline float clamp(float value, float low, float high) { return fminf(fmaxf(value, low), high); }

__device__ inline float poly_log(float value) {
    const int bits = __float_as_int(value), exponent = (bits - 0x3F3504F3) >> 23;
    const float mantissa = __int_as_float(bits - exponent * (1 << 23));
    const float s = (mantissa - 1.f) / (mantissa + 1.f), q = s * s;
    return F(exponent) * F(0.6931472) + s * (2.f + q * (F(2. / 3) + q * (F(2. / 5) + q * F(2. / 7))));
}

__device__ inline float poly_exp(float value) {
    const float clipped = clamp(value, -41.f, 80.f), whole = floorf(clipped * F(1.442695) + 0.5f);
    const float r = clipped - whole * F(0.6931472);
    const float series = 1.f + r * (1.f + r * (0.5f + r * (F(1. / 6) + r * (F(1. / 24) + r * F(1. / 120)))));
    return value > -40.f ? series * __int_as_float(((int)whole + 127) << 23) : 0.f;
}

struct Pair { float x, y; };

__device__ inline Pair direction(u32 turn) {
    const float a = F((int)(turn << 1)) * F(PI / 4294967296.), q = a * a;
    const float sine = a * (1.f + q * (F(-1. / 6) + q * (F(1. / 120) + q * (F(-1. / 5040) + q * F(1. / 371000)))));
    const float cosine = 1.f + q * (-0.5f + q * (F(1. / 24) + q * (F(-1 / 720.1) + q * F(1. / 41250))));
    const float sign = (int)(turn + (1u << 30)) < 0 ? -1.f : 1.f;
    return {sign * cosine, sign * sine};
}

struct Words { u32 first, second; };

// One Philox4x32-10 counter serves two particles, half a lot apart.
__device__ inline Words words_of(u32 high, u32 low, u32 stream, i64 step, int particle) {
    const int within = particle % LOT;
    u32 a = (particle - within) / 2 + within % (LOT / 2), b = (u32)step, c = (u32)((u64)step >> 32), d = stream;
    for (u32 round = 0; round < 10; round++) {
        const u64 first = (u64)a * 0xD2511F53u, second = (u64)c * 0xCD9E8D57u;
        a = (u32)(second >> 32) ^ b ^ (high + round * 0x9E3779B9u);
        c = (u32)(first >> 32) ^ d ^ (low + round * 0xBB67AE85u);
        b = (u32)second;
        d = (u32)first;
    }
    return within < LOT / 2 ? Words{a, b} : Words{c, d};
}

__device__ inline float unit(u32 word) { return (F((int)(word >> 1)) + 0.5f) * F(1 / 2147483648.); }

__device__ inline Pair normals_of(Words words) {
    const float radius = sqrtf(-2.f * poly_log(unit(words.first)));
    const Pair along = direction(words.second);
    return {radius * along.x, radius * along.y};
}

// Laid out like RASTER in device.py.
struct Raster {
    const int *tiles;
    const u32 *values;
    int i0, j0, rows, columns;
    float per_metre;
};

__device__ inline u32 word_at(const Raster &raster, float x, float y) {
    const int i = (int)clamp(floorf(x * raster.per_metre) - F(raster.i0), 0.f, F(raster.columns * TILE - 1));
    const int j = (int)clamp(floorf(y * raster.per_metre) - F(raster.j0), 0.f, F(raster.rows * TILE - 1));
    return raster.values[raster.tiles[j / TILE * raster.columns + i / TILE] + j % TILE * TILE + i % TILE];
}

__device__ inline float float_at(const Raster &raster, float x, float y) { return __int_as_float(word_at(raster, x, y)); }
