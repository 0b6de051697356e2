// The kernels of cpu.py, which describes them, with one thread for each pair. processors.py defines the constants.
// An array's shape follows it only where a kernel needs that.

#define PI 3.14159265358979f
#define PAIR(i) const int i = blockIdx.x * blockDim.x + threadIdx.x; if (i >= count) return

__device__ inline float4 mixed(float4 p, float4 q, float share) {
  return make_float4(p.x + share * (q.x - p.x), p.y + share * (q.y - p.y), p.z + share * (q.z - p.z),
                     p.w + share * (q.w - p.w));
}

__device__ inline float4 cell_at(const float4* __restrict__ node, float a, float b) {
  return mixed(mixed(node[0], node[1], a), mixed(node[MESH_COLUMNS], node[MESH_COLUMNS + 1], a), b);
}

__device__ inline float4 turned(const float4* __restrict__ axes, float x, float y, float z) {
  const float4 p = axes[0], q = axes[1], r = axes[2];
  return make_float4(p.x * x + q.x * y + r.x * z, p.y * x + q.y * y + r.y * z, p.z * x + q.z * y + r.z * z, 0.f);
}

extern "C" __global__ void place(int count, int pixel_count, int knot_count, int mesh_count,
                                 const float2* __restrict__ moments, const unsigned* __restrict__ pixels,
                                 const float4* __restrict__ rays, int width, const float4* __restrict__ axes,
                                 const float* __restrict__ mesh_places, const float4* __restrict__ meshes, int top,
                                 int rows, int left, int columns, int height, float4* ends, float* weights) {
  PAIR(i);
  const unsigned pixel = pixels[i];
  const float u = pixel % width * ((MESH_COLUMNS - 1.001f) / (width - 1));
  const float v = pixel / width * ((MESH_ROWS - 1.001f) / (pixel_count / width - 1));
  const float4 ray = rays[pixel];
  const float2 both = moments[i];
  float xs[2], ys[2], trust;
  for (int end = 0; end < 2; ++end) {
    const float moment = end ? both.y : both.x;
    const int knot = min(int(moment), knot_count - 2);
    const float share = moment - knot, at = mesh_places[knot] + share * (mesh_places[knot + 1] - mesh_places[knot]);
    const int mesh = min(int(at), mesh_count - 2);
    const float4* node = meshes + (mesh * MESH_ROWS + int(v)) * MESH_COLUMNS + int(u);
    const float4 shift = mixed(cell_at(node, u - int(u), v - int(v)),
                               cell_at(node + MESH_ROWS * MESH_COLUMNS, u - int(u), v - int(v)), at - mesh);
    const float x = ray.x + shift.x, y = ray.y + shift.y, z = ray.z + shift.z;
    const float4 p = mixed(turned(axes + 3 * knot, x, y, z), turned(axes + 3 * knot + 3, x, y, z), share);
    const float column = height - .5f + height / PI * atan2f(p.x, p.z) - left;
    xs[end] = column < 0 ? column + 2 * height : column;
    ys[end] = height * .5f - .5f + height / PI * atan2f(p.y, sqrtf(p.x * p.x + p.z * p.z)) - top;
    trust = shift.w;
  }
  const float right = columns - MARGIN, bottom = rows - 1 - MARGIN, last = fminf(fmaxf(ys[1], 0.f), bottom);
  ends[i] = make_float4(fminf(fmaxf(xs[0], 0.f), right), fminf(fmaxf(ys[0], 0.f), bottom),
                        fminf(fmaxf(xs[1], 0.f), right), last);
  weights[i] = fmaxf(xs[0], xs[1]) <= columns && fabsf(ys[1] - last) < 1 ? ray.w * trust : 0.f;
}

__device__ inline float read_at(const float* __restrict__ image, int columns, float u, float v) {
  const int left = int(u), right = left + 1 < columns ? left + 1 : 0;
  const float *upper = image + int(v) * columns, *lower = upper + columns, a = u - left, b = v - int(v);
  const float above = upper[left] + a * (upper[right] - upper[left]);
  return above + b * (lower[left] + a * (lower[right] - lower[left]) - above);
}

__device__ inline void add_at(float* image, int columns, float u, float v, float value) {
  const int left = int(u), right = left + 1 < columns ? left + 1 : 0;
  float *upper = image + int(v) * columns, *lower = upper + columns;
  const float a = u - left, below = value * (v - int(v)), above = value - below;
  atomicAdd(upper + left, above - above * a);
  atomicAdd(upper + right, above * a);
  atomicAdd(lower + left, below - below * a);
  atomicAdd(lower + right, below * a);
}

extern "C" __global__ void gather(int count, int columns, const float* __restrict__ image,
                                  const float4* __restrict__ ends, float earlier, float* out) {
  PAIR(i);
  const float4 e = ends[i];
  out[i] = read_at(image, columns, e.z, e.w) + (earlier != 0 ? earlier * read_at(image, columns, e.x, e.y) : 0.f);
}

extern "C" __global__ void scatter(int count, int columns, const float* __restrict__ values,
                                   const float4* __restrict__ ends, float earlier, float* out) {
  PAIR(i);
  const float4 e = ends[i];
  add_at(out, columns, e.z, e.w, values[i]);
  if (earlier != 0) add_at(out, columns, e.x, e.y, earlier * values[i]);
}

extern "C" __global__ void pull(int count, int columns, const float* __restrict__ image,
                                const float4* __restrict__ ends, const float* __restrict__ weights, float* out) {
  PAIR(i);
  const float4 e = ends[i];
  const float force = weights[i] * (read_at(image, columns, e.z, e.w) - read_at(image, columns, e.x, e.y));
  add_at(out, columns, e.z, e.w, force);
  add_at(out, columns, e.x, e.y, -force);
}
