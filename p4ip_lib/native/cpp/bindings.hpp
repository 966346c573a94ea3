// What the bindings share. They check what memory safety needs; Python explains errors to users.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/string.h>

#include <algorithm>
#include <stdexcept>

#include "runtime.hpp"

namespace p4ip {

namespace nb = nanobind;
using namespace nb::literals;

template <class T, int dimensions>
using Array = nb::ndarray<T, nb::ndim<dimensions>, nb::c_contig, nb::device::cpu>;

inline void require(bool condition, const char* complaint) {
    if (!condition) throw std::invalid_argument(complaint);
}

template <class A>
bool has_shape(const A& array, std::initializer_list<Index> shape) {
    return std::equal(shape.begin(), shape.end(), array.shape_ptr());
}

inline const Kernels& kernels_named(const std::string& name) {
    for (const Kernels* kernels : supported_kernels())
        if (name == kernels->name) return *kernels;
    throw std::invalid_argument("unsupported instruction set");
}

void bind_deconvolution(nb::module_& module);
void bind_network(nb::module_& module);

}  // namespace p4ip
