// The boundary between the portable drivers and the code compiled once per instruction set.
//
// Only plain data crosses it. The vectorised side uses no function of the standard library: the
// linker keeps one copy of each inline function, and might keep the one that needs AVX-512.
#pragma once

#include <cstddef>
#include <cstdint>

namespace p4ip {

using Index = std::ptrdiff_t;

constexpr int max_patch = 16;
constexpr int max_group = 32;
constexpr int max_radius = 64;
constexpr int max_channels = 256;

// From a reference patch to a member of its group.
struct Offset {
    std::int8_t y, x;
};

// Reference patches lie `step` apart, but the last on each axis is pulled back into the image.
struct Grid {
    Index height, width;
    Index rows, columns;  // of reference patches
    int patch, step, radius, group;
};

// A rectangle of pixels or of reference patches.
struct Box {
    Index top, left, height, width;
};

// A displacement to try. Its rank settles ties, and is the way back from a sorted key.
struct Candidate {
    Offset offset;
    std::int32_t rank;
};

struct MatchTask {
    Grid grid;
    const float* guide;
    float scale;  // a power of two that keeps squares within range
    const Candidate* candidates;
    const Offset* by_rank;
    int candidate_count;
    std::int32_t rank_mask;
    Offset* offsets;  // the result: rows x columns x group
};

struct ShrinkTask {
    Grid grid;
    const Offset* offsets;
    const float* noisy;
    const float* pilot;      // null for hard thresholding
    const float* sigma_map;  // null where `sigma` holds everywhere
    const float* spectrum;   // patch x patch
    const float* window;     // patch, symmetric
    float sigma, threshold, scale;
    bool keep_mean;
};

// One tile's share of the weighted sum of estimates, and of the sum of weights.
struct Sums {
    Box box;
    Index stride;
    const float* values;
    const float* weights;
};

// A banded matrix: output i is the sum over t of weights[i * taps + t] * input[starts[i] + t].
struct Band {
    Index inputs, outputs, taps;
    const std::int64_t* starts;
    const float* weights;
};

// An image inside the network: rows x columns x channels.
struct Tensor {
    float* values;
    Index rows, columns, channels;
};

// One or more matrices of inputs x outputs. Both are powers of two, from 16 to `max_channels`.
struct Layer {
    const float* weights;
    const float* bias;
    Index inputs, outputs;
};

// A plane of photons per unit of exposure, and three ever wider blurs of it.
struct Blurs {
    const float* values[4];
    const float* exposure_map;  // null where `exposure` holds everywhere
    float exposure;
    Index pixels;
};

// One pass of a Fourier transform: butterflies of `radix` values that lie `gap` apart.
struct Pass {
    int radix;
    Index gap;
    const float* twiddles;  // gap x (radix - 1) complex numbers
};

// The plan of the transform along one axis.
struct Line {
    Index length;
    int pass_count;
    const Pass* passes;
    const Index* places;  // where the frequencies k and -k come to lie, for k = 0, 1, ...
};

// A volume on its way through a convolution: bands x planes x stride vectors of complex numbers.
struct Spectrum {
    Line z, y, x;
    float* values;
    Index bands, planes, stride;
};

struct Filtering {
    const float* transfer;
    bool mirrored;  // whether the kernel is turned round, for the adjoint
    Index planes_in, width_in, planes_out;
};

// One heavy-ball step. `gains` is replaced by the scene at which the next gradient is taken.
struct Descent {
    float *root, *velocity, *gains;
    const float *sensitivity, *target;
    float penalty, momentum, stride, look_ahead, least_of_em;
};

struct Kernels {
    const char* name;
    int lanes;
    // Finds the groups of at most `lanes` tiles of reference patches.
    void (*match_tiles)(const MatchTask&, const Box* tiles, int count);
    // Filters the groups of one tile. The sums last until this thread next calls a kernel.
    Sums (*shrink_tile)(const ShrinkTask&, const Box& tile);
    void (*resample)(const float* image, const Band& down, const Band& across, float* result);
    // The largest magnitude, which is not finite if any value is not.
    float (*peak)(const float* values, Index count);

    void (*describe_pixels)(const Blurs&, float* features);
    void (*descend)(const Tensor& fine, const Layer&, const Tensor& coarse);
    void (*add_residual)(const Tensor&, const Layer& first, const Layer& second);
    void (*ascend)(const Tensor& coarse, const Layer&, const Tensor& fine, bool add);
    void (*gate_bands)(const Blurs&, const float* answers, float* guess);

    void (*split_plane)(const Spectrum&, Index plane, const float* image, Index height, Index width);
    void (*measure_band)(const Spectrum&, Index band, float* transfer);
    void (*filter_band)(const Spectrum&, Index band, const Filtering&);
    void (*join_plane)(const Spectrum&, Index plane, float* image, Index height, Index width);
    void (*heavy_ball)(const Descent&, Index first, Index last);
};

// The running job's working memory, aligned to a cache line. It lasts until the next call.
void* scratch(std::size_t bytes);

namespace portable { extern const Kernels kernels; }
namespace avx2 { extern const Kernels kernels; }
namespace avx512 { extern const Kernels kernels; }

}  // namespace p4ip
