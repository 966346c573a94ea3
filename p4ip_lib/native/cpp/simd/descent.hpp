// What a step of the square-root form does to each voxel; see `solver/square_root.py`.
#pragma once

#include "functions.hpp"

namespace p4ip::ISA {

inline void heavy_ball(const Descent& task, Index first, Index last) {
    const Descent step = task;  // a copy, which no store can alias
    const auto advance = [&](Index i, Index count) __attribute__((always_inline)) {
        const auto read = [&](const float* array) { return load<Floats>(array + i, count); };
        Floats root = read(step.root), velocity = read(step.velocity);
        const Floats ahead = magnitude(root + step.look_ahead * velocity);
        const Floats weight = 1 / (read(step.sensitivity) + step.penalty / 2);
        const Floats half = read(step.target) * weight * (step.penalty / 4);
        const Floats sent = max(read(step.gains) * ahead * ahead, Floats{});
        const Floats em = half + square_root(sent * weight + half * half);
        velocity = step.momentum * velocity + step.stride * (em - ahead);
        velocity = max(velocity, step.least_of_em * em - root);
        root += velocity;
        const Floats next = root + step.look_ahead * velocity;
        store(step.root + i, root, count);
        store(step.velocity + i, velocity, count);
        store(step.gains + i, next * next, count);
    };
    for (; first + lanes <= last; first += lanes) advance(first, lanes);
    if (first < last) advance(first, last - first);
}

}  // namespace p4ip::ISA
