// The Python extension, and its bindings of BM3D and the filters.
#include <nanobind/stl/optional.h>
#include <nanobind/stl/vector.h>

#include "bindings.hpp"
#include "bm3d.hpp"

namespace p4ip {
namespace {

using Planes = Array<const float, 3>;

std::vector<std::string> instruction_sets() {
    std::vector<std::string> names;
    for (const Kernels* kernels : supported_kernels()) names.emplace_back(kernels->name);
    return names;
}

float peak_of(const std::string& isa, nb::ndarray<const float, nb::c_contig, nb::device::cpu> a) {
    const nb::gil_scoped_release unlocked;
    return kernels_named(isa).peak(a.data(), a.size());
}

Groups match_guide(const std::string& isa, Array<const float, 2> guide, float peak, int patch,
                   int step, int radius, int group, int threads) {
    const nb::gil_scoped_release unlocked;
    return match(kernels_named(isa), guide.data(), peak, guide.shape(0), guide.shape(1), patch,
                 step, radius, group, threads);
}

void shrink_planes(const std::string& isa, const Groups& groups, Planes noisy,
                   std::optional<Planes> pilot, std::optional<Planes> sigma_map, float sigma,
                   float peak, float threshold, bool keep_mean, Array<const float, 2> spectrum,
                   Array<const float, 1> window, Array<float, 3> result, int threads) {
    const Grid& grid = groups.grid;
    const Index planes = noisy.shape(0);
    const auto fits = [&](const auto& array) {
        return has_shape(array, {planes, grid.height, grid.width});
    };
    require(fits(noisy) && fits(result) && (!pilot || fits(*pilot)) &&
                (!sigma_map || fits(*sigma_map)),
            "the planes do not fit the groups");
    require(has_shape(spectrum, {grid.patch, grid.patch}) && has_shape(window, {grid.patch}),
            "the spectrum or the window does not fit the patch");
    require(threads > 0, "no threads");
    ShrinkTask task{};
    task.grid = grid;
    task.offsets = groups.offsets.get();
    task.noisy = noisy.data();
    task.pilot = pilot ? pilot->data() : nullptr;
    task.sigma_map = sigma_map ? sigma_map->data() : nullptr;
    task.spectrum = spectrum.data();
    task.window = window.data();
    task.sigma = sigma;
    task.threshold = threshold;
    task.keep_mean = keep_mean;
    const nb::gil_scoped_release unlocked;
    shrink(kernels_named(isa), task, peak, planes, result.data(), threads);
}

using Starts = Array<const std::int64_t, 1>;
using Weights = Array<const float, 2>;

Band band_of(const Starts& starts, const Weights& weights, Index inputs, Index outputs) {
    const Index taps = weights.shape(1);
    require(has_shape(starts, {outputs}) && has_shape(weights, {outputs, taps}) &&
                std::all_of(starts.data(), starts.data() + outputs,
                            [&](Index start) { return start >= 0 && start <= inputs - taps; }),
            "the band does not fit the planes");
    return {inputs, outputs, taps, starts.data(), weights.data()};
}

void resample_planes(const std::string& isa, Planes planes, Starts row_starts, Weights row_weights,
                     Starts column_starts, Weights column_weights, Array<float, 3> result) {
    const Band down = band_of(row_starts, row_weights, planes.shape(1), result.shape(1));
    const Band across = band_of(column_starts, column_weights, planes.shape(2), result.shape(2));
    require(planes.shape(0) == result.shape(0), "the result has another number of planes");
    const Kernels& kernels = kernels_named(isa);
    const nb::gil_scoped_release unlocked;
    run_jobs(planes.shape(0), 1, [&](Index i) {
        kernels.resample(planes.data() + i * down.inputs * across.inputs, down, across,
                         result.data() + i * down.outputs * across.outputs);
    });
}

auto offsets_of(const Groups& groups) {
    const Grid& grid = groups.grid;
    return nb::ndarray<nb::numpy, const std::int8_t>(
        &groups.offsets[0].y, {size_t(grid.rows), size_t(grid.columns), size_t(grid.group), 2});
}

}  // namespace
}  // namespace p4ip

NB_MODULE(_kernels, module) {
    using namespace p4ip;
    nb::class_<Groups>(module, "Groups")
        .def_prop_ro("offsets", offsets_of, nb::rv_policy::reference_internal);
    module.attr("MAX_RADIUS") = max_radius;
    module.def("instruction_sets", instruction_sets);
    module.def("peak", peak_of);
    module.def("match", match_guide);
    module.def("shrink", shrink_planes, "isa"_a, "groups"_a, "noisy"_a, "pilot"_a.none(),
               "sigma_map"_a.none(), "sigma"_a, "peak"_a, "threshold"_a, "keep_mean"_a,
               "spectrum"_a, "window"_a, "result"_a.noconvert(), "threads"_a);
    module.def("resample", resample_planes, "isa"_a, "planes"_a, "row_starts"_a, "row_weights"_a,
               "column_starts"_a, "column_weights"_a, "result"_a.noconvert());
    bind_deconvolution(module);
    bind_network(module);
}
