// The small matrix product on which every layer of the network spends its time.
#pragma once

#include "../vectors.hpp"

namespace p4ip::ISA {

constexpr int product_rows = 12;

// A block of the result is summed in registers: `rows` times `vectors` of them.
template <int depth, int rows, int vectors>
void multiply_in_blocks(const float* inputs, const float* weights, Index outputs, float* result) {
    for (Index first = 0; first < outputs; first += vectors * lanes)
        for (int top = 0; top < product_rows; top += rows) {
            Floats sums[rows][vectors];
            UNROLL for (int i = 0; i < rows; ++i)
                UNROLL for (int j = 0; j < vectors; ++j) sums[i][j] = Floats{};
            const float *input = inputs + top * depth, *weight = weights + first;
            for (int k = 0; k < depth; ++k, ++input, weight += outputs) {
                Floats row[vectors];
                UNROLL for (int j = 0; j < vectors; ++j) row[j] = load<Floats>(weight + j * lanes);
                UNROLL for (int i = 0; i < rows; ++i)
                    UNROLL for (int j = 0; j < vectors; ++j)
                        sums[i][j] += input[i * depth] * row[j];
            }
            float* target = result + top * outputs + first;
            UNROLL for (int i = 0; i < rows; ++i, target += outputs)
                UNROLL for (int j = 0; j < vectors; ++j) store(target + j * lanes, sums[i][j]);
        }
}

template <int depth>
INLINE void multiply(const float* inputs, const float* weights, Index outputs, float* result) {
    if constexpr (lanes < 16) multiply_in_blocks<depth, 6, 2>(inputs, weights, outputs, result);
    else if (outputs == 16) multiply_in_blocks<depth, 12, 1>(inputs, weights, outputs, result);
    else if (outputs == 32) multiply_in_blocks<depth, 12, 2>(inputs, weights, outputs, result);
    else multiply_in_blocks<depth, 6, 4>(inputs, weights, outputs, result);
}

// (product_rows x inputs) times (inputs x outputs), where the layer gives the sizes.
inline void multiply(const float* inputs, const Layer& layer, Index matrix, float* result) {
    const float* weights = layer.weights + matrix * layer.inputs * layer.outputs;
    switch (layer.inputs) {
        case 16: return multiply<16>(inputs, weights, layer.outputs, result);
        case 32: return multiply<32>(inputs, weights, layer.outputs, result);
        case 64: return multiply<64>(inputs, weights, layer.outputs, result);
        case 128: return multiply<128>(inputs, weights, layer.outputs, result);
        default: return multiply<256>(inputs, weights, layer.outputs, result);
    }
}

}  // namespace p4ip::ISA
