// Circular convolution of a real volume, in three sweeps over memory.
//
// The first transforms each plane along Y, and sorts the frequencies into bands of `lanes`. The
// second takes a band, which fits in the cache, along X and Z, through the transfer function, and
// back. The third undoes the first. Lines that are all padding, or not wanted, are left out.
#pragma once

#include "../shuffles.hpp"
#include "lines.hpp"

namespace p4ip::ISA {

INLINE Complex* row_of(const Spectrum& spectrum, Index band, Index plane) {
    return reinterpret_cast<Complex*>(spectrum.values) +
           (band * spectrum.planes + plane) * spectrum.stride;
}

INLINE Complex* working_line(Index length) {
    return static_cast<Complex*>(scratch(length * sizeof(Complex)));
}

INLINE void copy(Complex& to, const Complex& from) { to.re = from.re, to.im = from.im; }

// Two strips of real columns go through one transform, as its real and imaginary parts. Each
// comes out doubled.
inline void split_plane(const Spectrum& spectrum, Index plane, const float* image, Index height,
                        Index width) {
    const Line& down = spectrum.y;
    Complex* line = working_line(down.length);
    for (Index x = 0; x < width; x += 2 * lanes) {
        for (Index y = 0; y < height; ++y) {
            const float* from = image + y * width + x;
            prefetch(from, 4 * lanes);
            line[y].re = load<Floats>(from, width - x);
            line[y].im = load<Floats>(from + lanes, width - x - lanes);
        }
        clear(line + height, down.length - height);
        transform<false>(down, line);
        for (Index band = 0; band < spectrum.bands; ++band) {
            const Index* places = down.places + 2 * band * lanes;
            Complex* row = row_of(spectrum, band, plane) + x;
            UNROLL for (int part = 0; part < 4; ++part) {
                Floats square[lanes];
                UNROLL for (int i = 0; i < lanes; ++i) {
                    const Complex &a = line[places[2 * i]], &b = line[places[2 * i + 1]];
                    square[i] = part == 0   ? a.re + b.re
                                : part == 1 ? a.im - b.im
                                : part == 2 ? a.im + b.im
                                            : b.re - a.re;
                }
                transpose(square);
                UNROLL for (int i = 0; i < lanes; ++i) {
                    Complex& to = row[part / 2 * lanes + i];
                    (part % 2 ? to.im : to.re) = square[i];
                }
            }
            UNROLL for (int i = 0; i < 2 * lanes; ++i) prefetch(row, 2 * lanes + i);
        }
    }
}

inline void join_plane(const Spectrum& spectrum, Index plane, float* image, Index height,
                       Index width) {
    const Line& down = spectrum.y;
    Complex* line = working_line(down.length);
    for (Index x = 0; x < width; x += 2 * lanes) {
        for (Index band = 0; band < spectrum.bands; ++band) {
            const Index* places = down.places + 2 * band * lanes;
            const Complex* row = row_of(spectrum, band, plane) + x;
            UNROLL for (int i = 0; i < 2 * lanes; ++i) prefetch(row, 2 * lanes + i);
            Floats parts[4][lanes];
            UNROLL for (int part = 0; part < 4; ++part) {
                UNROLL for (int i = 0; i < lanes; ++i) {
                    const Complex& from = row[part / 2 * lanes + i];
                    parts[part][i] = part % 2 ? from.im : from.re;
                }
                transpose(parts[part]);
            }
            const Index count = min<Index>(lanes, down.length / 2 + 1 - band * lanes);
            for (Index i = 0; i < count; ++i) {
                const Floats a = parts[0][i], b = parts[1][i], c = parts[2][i], d = parts[3][i];
                copy(line[places[2 * i + 1]], {a + d, c - b});
                copy(line[places[2 * i]], {a - d, c + b});
            }
        }
        transform<true>(down, line);
        for (Index y = 0; y < height; ++y) {
            float* to = image + y * width + x;
            prefetch(to, 4 * lanes);
            store<Floats>(to, line[y].re, width - x);
            store<Floats>(to + lanes, line[y].im, width - x - lanes);
        }
    }
}

INLINE void transform_rows(const Spectrum& spectrum, Index band, Index planes, Index width) {
    for (Index z = 0; z < planes; ++z) {
        Complex* row = row_of(spectrum, band, z);
        clear(row + width, spectrum.x.length - width);
        transform<false>(spectrum.x, row);
    }
}

INLINE void transform_depth(const Spectrum& spectrum, const Complex* first, Index planes,
                            Complex* line) {
    const Index stride = spectrum.stride;
    for (Index z = 0; z < planes; ++z) {
        prefetch(first, z * stride + 2);
        copy(line[z], first[z * stride]);
    }
    for (Index z = planes; z < spectrum.z.length; ++z) copy(line[z], {Floats{}, Floats{}});
    transform<false>(spectrum.z, line);
}

// The transfer function is laid out as bands x X x Z, and holds every factor of scale.
inline void measure_band(const Spectrum& spectrum, Index band, float* transfer) {
    const Index depth = spectrum.z.length, width = spectrum.x.length;
    const float scale = 0.25f / (depth * spectrum.y.length * width);
    Complex* line = reinterpret_cast<Complex*>(transfer) + band * width * depth;
    transform_rows(spectrum, band, depth, width);
    for (Index x = 0; x < width; ++x, line += depth) {
        transform_depth(spectrum, row_of(spectrum, band, 0) + x, depth, line);
        for (Index z = 0; z < depth; ++z) copy(line[z], scale * line[z]);
    }
}

inline void filter_band(const Spectrum& spectrum, Index band, const Filtering& task) {
    const Index depth = spectrum.z.length, width = spectrum.x.length, stride = spectrum.stride;
    const Index wanted = task.planes_out;
    const Complex* gains = reinterpret_cast<const Complex*>(task.transfer) + band * width * depth;
    const float sign = task.mirrored ? -1 : 1;
    const auto filter = [&](Complex* line, Index length) {
        for (Index i = 0; i < length; ++i, ++gains) {
            prefetch(gains, length);
            copy(line[i], times<Floats>(line[i], gains->re, sign * gains->im));
        }
    };
    Complex *line = working_line(depth), *first = row_of(spectrum, band, 0);
    transform_rows(spectrum, band, task.planes_in, task.width_in);
    if (depth == 1) filter(first, width);
    else
        for (Index x = 0; x < width; ++x) {
            transform_depth(spectrum, first + x, task.planes_in, line);
            filter(line, depth);
            transform<true>(spectrum.z, line);
            for (Index z = 0; z < wanted; ++z) copy(first[z * stride + x], line[z]);
        }
    for (Index z = 0; z < wanted; ++z) {
        transform<true>(spectrum.x, first + z * stride);
        clear(first + z * stride + width, stride - width);  // the last strip may reach that far
    }
}

}  // namespace p4ip::ISA
