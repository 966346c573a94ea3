// Fourier transforms of complex lines, a line in each lane.
//
// They work in place and never sort: the forward transform leaves the frequencies in the order of
// `Line::places`, and the inverse takes them so. A convolution does not care. Neither is scaled.
#pragma once

#include "../vectors.hpp"

namespace p4ip::ISA {

// It may lie in an array of floats from Python, so nothing is assumed of its alignment.
struct Complex {
    typedef float Part __attribute__((vector_size(4 * lanes), aligned(4), may_alias));
    Part re, im;
};

INLINE Complex operator+(const Complex& a, const Complex& b) { return {a.re + b.re, a.im + b.im}; }
INLINE Complex operator-(const Complex& a, const Complex& b) { return {a.re - b.re, a.im - b.im}; }
INLINE Complex operator*(float factor, const Complex& a) { return {factor * a.re, factor * a.im}; }

template <class T>
INLINE Complex times(const Complex& a, T re, T im) {
    return {a.re * re - a.im * im, a.re * im + a.im * re};
}

// a - i b and a + i b.
INLINE void turn(Complex a, Complex b, Complex& minus, Complex& plus) {
    minus = {a.re + b.im, a.im - b.re};
    plus = {a.re - b.im, a.im + b.re};
}

// The discrete Fourier transform of R values.
template <int R>
INLINE void butterfly(Complex* v) {
    if constexpr (R == 2) {
        const Complex difference = v[0] - v[1];
        v[0] = v[0] + v[1];
        v[1] = difference;
    } else if constexpr (R == 3) {
        const Complex sum = v[1] + v[2];
        turn(v[0] - 0.5f * sum, 0.866025404f * (v[1] - v[2]), v[1], v[2]);
        v[0] = v[0] + sum;
    } else if constexpr (R == 4) {
        const Complex even = v[0] + v[2], odd = v[1] + v[3];
        turn(v[0] - v[2], v[1] - v[3], v[1], v[3]);
        v[0] = even + odd;
        v[2] = even - odd;
    } else if constexpr (R == 5) {
        constexpr float cos1 = 0.309016994f, cos2 = -0.809016994f;  // of a fifth of a turn, and two
        constexpr float sin1 = 0.951056516f, sin2 = 0.587785252f;
        const Complex a = v[1] + v[4], b = v[2] + v[3], c = v[1] - v[4], d = v[2] - v[3];
        turn(v[0] + cos1 * a + cos2 * b, sin1 * c + sin2 * d, v[1], v[4]);
        turn(v[0] + cos2 * a + cos1 * b, sin2 * c - sin1 * d, v[2], v[3]);
        v[0] = v[0] + a + b;
    } else {
        static_assert(R == 8);
        constexpr float root_of_half = 0.707106781f;
        Complex even[4] = {v[0], v[2], v[4], v[6]}, odd[4] = {v[1], v[3], v[5], v[7]};
        butterfly<4>(even);
        butterfly<4>(odd);
        UNROLL for (int k = 1; k < 4; k += 2)
            odd[k] = root_of_half * Complex{odd[k].re + odd[k].im, odd[k].im - odd[k].re};
        UNROLL for (int k = 0; k < 2; ++k) {
            v[k] = even[k] + odd[k];
            v[k + 4] = even[k] - odd[k];
            turn(even[k + 2], odd[k + 2], v[k + 2], v[k + 6]);
        }
    }
}

// Butterflies of values `gap` apart. Exchanging the real and imaginary parts inverts them.
template <int R, bool inverse, bool twiddled>
void run_pass(Complex* values, Index length, Index gap, const float* twiddles) {
    for (Complex* block = values; block < values + length; block += R * gap)
        for (Index j = 0; j < (twiddled ? gap : 1); ++j) {
            const float* w = twiddles + 2 * (R - 1) * j;
            Complex v[R];
            const auto twiddle = [&](int q) {
                return twiddled && q ? times(v[q], w[2 * q - 2], w[2 * q - 1]) : v[q];
            };
            UNROLL for (int q = 0; q < R; ++q) {
                const Complex& from = block[j + q * gap];
                v[q] = inverse ? Complex{from.im, from.re} : Complex{from.re, from.im};
                if constexpr (inverse) v[q] = twiddle(q);
            }
            butterfly<R>(v);
            UNROLL for (int q = 0; q < R; ++q) {
                const Complex to = inverse ? Complex{v[q].im, v[q].re} : twiddle(q);
                block[j + q * gap].re = to.re;
                block[j + q * gap].im = to.im;
            }
        }
}

template <int R, bool inverse>
INLINE void run_pass(Complex* values, Index length, const Pass& pass) {
    if (pass.gap > 1) run_pass<R, inverse, true>(values, length, pass.gap, pass.twiddles);
    else run_pass<R, inverse, false>(values, length, 1, pass.twiddles);
}

template <bool inverse>
void transform(const Line& line, Complex* values) {
    for (int i = 0; i < line.pass_count; ++i) {
        const Pass& pass = line.passes[inverse ? line.pass_count - 1 - i : i];
        switch (pass.radix) {
            case 2: run_pass<2, inverse>(values, line.length, pass); break;
            case 3: run_pass<3, inverse>(values, line.length, pass); break;
            case 4: run_pass<4, inverse>(values, line.length, pass); break;
            case 5: run_pass<5, inverse>(values, line.length, pass); break;
            default: run_pass<8, inverse>(values, line.length, pass);
        }
    }
}

}  // namespace p4ip::ISA
