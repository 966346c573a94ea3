// Compiled once per instruction set, with ISA defined as its name.
#include "bm3d/filtering.hpp"
#include "bm3d/matching.hpp"
#include "descent.hpp"
#include "fourier/convolution.hpp"
#include "network/bands.hpp"
#include "network/rescaling.hpp"
#include "network/residual.hpp"
#include "resampling.hpp"

#define QUOTE(word) #word
#define NAME_OF(macro) QUOTE(macro)

namespace p4ip::ISA {

// As integers, magnitudes keep their order, and infinities and NaN come above them all.
static float peak(const float* values, Index count) {
    Ints largest{};
    for (Index i = 0; i < count; i += lanes)
        largest = max(largest, (Ints)magnitude(load<Floats>(values + i, count - i)));
    for (int lane = 1; lane < lanes; ++lane) largest[0] = max<int>(largest[0], largest[lane]);
    return ((Floats)largest)[0];
}

const Kernels kernels = {
    NAME_OF(ISA), lanes, match_tiles, shrink_tile, resample, peak,
    describe_pixels, descend, add_residual, ascend, gate_bands,
    split_plane, measure_band, filter_band, join_plane, heavy_ball,
};

}  // namespace p4ip::ISA
