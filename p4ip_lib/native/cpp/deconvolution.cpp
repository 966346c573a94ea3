// The bindings of the convolution and of the descent, and the plans of Fourier transforms.
#include <nanobind/stl/array.h>

#include <cmath>
#include <map>
#include <mutex>

#include "bindings.hpp"

namespace p4ip {
namespace {

using Shape = std::array<Index, 3>;
using Values = Array<float, 1>;
using FixedValues = Array<const float, 1>;

constexpr int most_lanes = 16;

// Owns what a `Line` points to.
class Plan {
public:
    explicit Plan(Index length) {
        require(length > 0, "an axis has no length");
        twiddles_.reserve(2 * length);  // they number length - 1, so they never move
        for (Index span = length; span > 1; span = passes_.back().gap) add_pass(span);
        for (Index k = 0; k <= length / 2 + most_lanes; ++k)
            for (const Index frequency : {k, length - k})
                places_.push_back(k <= length / 2 ? place_of(frequency % length) : 0);
        line = {length, static_cast<int>(passes_.size()), passes_.data(), places_.data()};
    }

    Line line;

private:
    // Eights come last, where they need no twiddles and so fit in the registers.
    static int radix_of(Index span) {
        for (const int odd : {5, 3})
            if (span % odd == 0) return odd;
        require((span & (span - 1)) == 0, "a length has a prime factor above five");
        return span == 2 ? 2 : __builtin_ctzll(span) % 3 ? 4 : 8;
    }

    void add_pass(Index span) {
        const int radix = radix_of(span);
        passes_.push_back({radix, span / radix, twiddles_.data() + twiddles_.size()});
        for (Index j = 0; j < span / radix; ++j)
            for (int q = 1; q < radix; ++q) {
                const double angle = -2 * 3.14159265358979323846 * j * q / span;
                twiddles_.push_back(std::cos(angle));
                twiddles_.push_back(std::sin(angle));
            }
    }

    Index place_of(Index frequency) const {
        Index place = 0;
        for (const Pass& pass : passes_) {
            place += frequency % pass.radix * pass.gap;
            frequency /= pass.radix;
        }
        return place;
    }

    std::vector<Pass> passes_;
    std::vector<float> twiddles_;
    std::vector<Index> places_;
};

// Few lengths have no prime factor above five, so every plan is kept.
Line line_of(Index length) {
    static std::mutex mutex;
    static std::map<Index, Plan> plans;
    const std::lock_guard guard(mutex);
    return plans.try_emplace(length, length).first->second.line;
}

Spectrum spectrum_of(const Kernels& kernels, const Shape& grid) {
    const Index lanes = kernels.lanes, strips = (grid[2] + 2 * lanes - 1) / (2 * lanes);
    // An odd stride spreads the planes over the cache's sets.
    return {line_of(grid[0]), line_of(grid[1]), line_of(grid[2]), nullptr,
            grid[1] / 2 / lanes + 1, grid[0], 2 * lanes * strips + 1};
}

// Floats in the working memory of a convolution on this grid, and at least in its transfer function.
std::size_t spectrum_size(const std::string& isa, const Shape& grid) {
    const Kernels& kernels = kernels_named(isa);
    const Spectrum spectrum = spectrum_of(kernels, grid);
    return spectrum.bands * spectrum.planes * spectrum.stride * 2 * kernels.lanes;
}

template <class A>
Shape shape_of(const A& volume) {
    return {Index(volume.shape(0)), Index(volume.shape(1)), Index(volume.shape(2))};
}

bool fits(const Shape& shape, const Shape& grid) {
    return shape[0] <= grid[0] && shape[1] <= grid[1] && shape[2] <= grid[2];
}

void split(const Kernels& kernels, const Spectrum& spectrum, const float* volume,
           const Shape& shape, int threads) {
    run_jobs(shape[0], threads, [&](Index z) {
        kernels.split_plane(spectrum, z, volume + z * shape[1] * shape[2], shape[1], shape[2]);
    });
}

void measure_transfer(const std::string& isa, Array<const float, 3> kernel, Values work,
                      Values transfer, int threads) {
    const Kernels& kernels = kernels_named(isa);
    const Shape grid = shape_of(kernel);
    require(std::min(work.size(), transfer.size()) >= spectrum_size(isa, grid) && threads > 0,
            "the spectra do not fit the grid");
    Spectrum spectrum = spectrum_of(kernels, grid);
    spectrum.values = work.data();
    const nb::gil_scoped_release unlocked;
    split(kernels, spectrum, kernel.data(), grid, threads);
    run_jobs(spectrum.bands, threads,
             [&](Index band) { kernels.measure_band(spectrum, band, transfer.data()); });
}

// The volume and the result both start at the grid's origin.
void convolve(const std::string& isa, const Shape& grid, FixedValues transfer, bool mirrored,
              Array<const float, 3> volume, Values work, Array<float, 3> result, int threads) {
    const Kernels& kernels = kernels_named(isa);
    const Shape in = shape_of(volume), out = shape_of(result);
    require(std::min(work.size(), transfer.size()) >= spectrum_size(isa, grid) && threads > 0,
            "the spectra do not fit the grid");
    require(fits(in, grid) && fits(out, grid) && volume.size(), "a volume does not fit the grid");
    Spectrum spectrum = spectrum_of(kernels, grid);
    spectrum.values = work.data();
    const Filtering task{transfer.data(), mirrored, in[0], in[2], out[0]};
    const nb::gil_scoped_release unlocked;
    split(kernels, spectrum, volume.data(), in, threads);
    run_jobs(spectrum.bands, threads,
             [&](Index band) { kernels.filter_band(spectrum, band, task); });
    run_jobs(out[0], threads, [&](Index z) {
        kernels.join_plane(spectrum, z, result.data() + z * out[1] * out[2], out[1], out[2]);
    });
}

void heavy_ball(const std::string& isa, Values root, Values velocity, Values gains,
                FixedValues sensitivity, FixedValues target, float penalty, float momentum,
                float stride, float look_ahead, float least_of_em, int threads) {
    constexpr Index share = 1 << 16;  // voxels in a job
    const Index count = root.size();
    require(has_shape(velocity, {count}) && has_shape(gains, {count}) &&
                has_shape(sensitivity, {count}) && has_shape(target, {count}) && threads > 0,
            "the arrays differ in size");
    const Kernels& kernels = kernels_named(isa);
    const Descent task{root.data(), velocity.data(), gains.data(), sensitivity.data(), target.data(),
                       penalty,     momentum,        stride,       look_ahead,         least_of_em};
    const nb::gil_scoped_release unlocked;
    run_jobs((count + share - 1) / share, threads, [&](Index job) {
        kernels.heavy_ball(task, job * share, std::min(count, (job + 1) * share));
    });
}

}  // namespace

void bind_deconvolution(nb::module_& module) {
    module.def("spectrum_size", spectrum_size);
    module.def("measure_transfer", measure_transfer, "isa"_a, "kernel"_a, "work"_a.noconvert(),
               "transfer"_a.noconvert(), "threads"_a);
    module.def("convolve", convolve, "isa"_a, "grid"_a, "transfer"_a, "mirrored"_a, "volume"_a,
               "work"_a.noconvert(), "result"_a.noconvert(), "threads"_a);
    module.def("heavy_ball", heavy_ball, "isa"_a, "root"_a.noconvert(), "velocity"_a.noconvert(),
               "gains"_a.noconvert(), "sensitivity"_a, "target"_a, "penalty"_a, "momentum"_a,
               "stride"_a, "look_ahead"_a, "least_of_em"_a, "threads"_a);
}

}  // namespace p4ip
