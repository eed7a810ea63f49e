#include "auto/network.hpp"

#include <algorithm>
#include <cstring>
#include <stdexcept>
#include <string>

namespace kalpick {
namespace {

using kernels::channel_multiple;
using std::int64_t;
using std::size_t;

size_t lines_for(size_t floats) { return (floats + channel_multiple - 1) / channel_multiple; }
// `by` is a power of two, as every stride, split and row length is.
Row floor_divided(Row row, Row by) {
    for (; by > 1; by /= 2) row >>= 1;
    return row;
}

Row last_tap(const Layer& layer) { return layer.offset + layer.dilation * (layer.taps - 1); }

}  // namespace

Graph::Graph(const Layer* layers, size_t count) : layers_(layers, layers + count) {
    for (int i = 0; i < static_cast<int>(count); ++i) {
        starts_.push_back(values_.size());
        const Layer& layer = layers[i];
        if (layer.source < 0) continue;
        const Layer& source = layers[layer.source];
        const auto channels = static_cast<size_t>(layer.channels);
        const auto rows = static_cast<size_t>(layer.taps * source.channels / source.split) + 1;
        values_.resize(values_.size() + lines_for(rows * width(i)));
        float* to = values_[starts_.back()].lanes;
        for (size_t k = 0; k < rows * channels; ++k)
            to[k / channels * width(i) + k % channels] = static_cast<float>(layer.values[k]) * layer.scale;
    }
}

int Graph::find(const char* name) const {
    const auto found = std::find_if(layers_.begin(), layers_.end(),
                                    [&](const Layer& layer) { return std::strcmp(layer.name, name) == 0; });
    if (found == layers_.end()) throw std::invalid_argument("The network has no layer " + std::string(name) + ".");
    return static_cast<int>(found - layers_.begin());
}

size_t Graph::width(int layer) const {
    const auto channels = static_cast<size_t>((*this)[layer].channels);
    return (*this)[layer].source < 0 ? channels : lines_for(channels) * channel_multiple;
}

const float* Graph::biases(int layer) const {
    const Layer& source = (*this)[(*this)[layer].source];
    return weights(layer) + static_cast<size_t>((*this)[layer].taps * source.channels / source.split) * width(layer);
}

Network::Network(const Graph& graph, int eager, int output, int64_t batch_frames)
    : graph_(&graph), tensors_(graph.size()) {
    mark(output, false);
    mark(eager, true);
    if (eager >= 0) size_rings(output, batch_frames);
    // A window's ring has a quarter more rows, which stay zeros.
    for (int i = 0; i < layers() && eager < 0; ++i)
        hold(i, static_cast<size_t>(5 * batch_frames / (4 * graph[i].frames)));
    size_t lines = 0;
    const auto lines_of = [](const Tensor& one) { return lines_for((one.ring.mask + 1) * one.ring.channels); };
    for (const Tensor& one : tensors_) lines += lines_of(one);
    storage_.resize(lines);
    lines = 0;
    for (int i = 0; i < layers(); ++i) {
        Tensor& own = tensor(i);
        if (!own.is_used) continue;
        own.ring.values = storage_[lines].lanes;
        lines += lines_of(own);
        const Layer& layer = graph[i];
        if (layer.source < 0) continue;
        // Before its split, a row of the result spans several of a ring's.
        const auto unsplit = [&](int other) {
            if (other < 0) return kernels::Ring{};
            const kernels::Ring& ring = tensor(other).ring;
            return kernels::Ring{ring.values, ring.mask / static_cast<size_t>(layer.split), graph.width(i)};
        };
        own.convolution = {graph.weights(i),
                           graph.biases(i),
                           tensor(layer.source).ring,
                           unsplit(layer.added),
                           unsplit(layer.kept),
                           unsplit(i),
                           layer.offset,
                           layer.dilation,
                           layer.stride,
                           static_cast<size_t>(layer.taps),
                           layer.relu};
    }
}

void Network::mark(int layer, bool eager) {
    if (layer < 0 || (tensor(layer).is_used && tensor(layer).is_eager == eager)) return;
    tensor(layer).is_used = true;
    tensor(layer).is_eager = eager;
    for (const int needed : {(*graph_)[layer].source, (*graph_)[layer].added, (*graph_)[layer].kept})
        mark(needed, eager);
}

// A ring spans from the oldest row that is read when a batch comes, to the newest that the batch allows.
void Network::size_rings(int output, int64_t batch_frames) {
    constexpr int64_t far = 1 << 20, finest_step = 16, coarsest_step = 64;
    for (int64_t frame = far; frame < far + coarsest_step; frame += finest_step) {
        allow(frame);
        std::vector<Row> oldest(tensors_.size(), INT64_MAX);
        for (int i = layers() - 1; i >= 0; --i) {
            const Layer& layer = (*graph_)[i];
            Row& own = oldest[static_cast<size_t>(i)];
            if (!tensor(i).is_used) continue;
            if (i == output || tensor(i).is_eager) own = std::min(own, allowed(i));
            // Whoever reads the last eager layer does so as the output's rows come.
            if (tensor(i).is_eager && own == allowed(i) && i < output) own -= 1;
            const Row next = tensor(i).is_eager ? tensor(i).allowed : floor_divided(own, layer.split);
            const auto reads = [&](int other, Row row) {
                if (other >= 0) oldest[static_cast<size_t>(other)] = std::min(oldest[static_cast<size_t>(other)], row);
            };
            reads(layer.source, next * layer.stride + layer.offset);
            reads(layer.added, next * layer.split);
            reads(layer.kept, next * layer.split);
        }
        allow(frame + batch_frames);
        for (int i = 0; i < layers(); ++i) {
            if (tensor(i).is_used)
                hold(i, static_cast<size_t>(allowed(i) - oldest[static_cast<size_t>(i)] + (*graph_)[i].split - 1));
        }
    }
}

void Network::hold(int layer, size_t rows) {
    const auto split = static_cast<size_t>((*graph_)[layer].split);
    kernels::Ring& ring = tensor(layer).ring;
    ring.channels = graph_->width(layer) / split;
    while (ring.mask + 1 < std::max(rows, split)) ring.mask = 2 * ring.mask + 1;
}

void Network::allow(int64_t frame) {
    for (int i = 0; i < layers(); ++i) {
        const Layer& layer = (*graph_)[i];
        Tensor& own = tensor(i);
        if (!own.is_used) continue;
        own.allowed = layer.source < 0 ? floor_divided(frame, layer.frames)
                                       : floor_divided(allowed(layer.source) - 1 - last_tap(layer), layer.stride) + 1;
        if (layer.added >= 0) own.allowed = std::min(own.allowed, floor_divided(allowed(layer.added), layer.split));
    }
}

void Network::begin(int64_t first) {
    std::fill(storage_.begin(), storage_.end(), CacheLine{});
    for (int i = 0; i < layers(); ++i) tensor(i).made = first / ((*graph_)[i].frames * (*graph_)[i].split);
    allow(first);
}

void Network::begin_window(int64_t frames) {
    for (int i = 0; i < layers(); ++i) {
        tensor(i).made = 0;
        tensor(i).allowed = frames / ((*graph_)[i].frames * (*graph_)[i].split);
    }
}

void Network::advance(int64_t frame) {
    allow(frame);
    for (int i = 0; i < layers(); ++i) {
        Tensor& own = tensor(i);
        if (!own.is_eager || (*graph_)[i].source < 0 || own.allowed <= own.made) continue;
        kernels_->convolve(own.convolution, own.made, static_cast<size_t>(own.allowed - own.made));
        own.made = own.allowed;
    }
}

void Network::make(int layer, Row first, Row end) {
    if (layer < 0 || tensor(layer).is_eager || (*graph_)[layer].source < 0) return;
    const Layer& how = (*graph_)[layer];
    Tensor& own = tensor(layer);
    first = std::max(floor_divided(first, how.split), own.made);
    end = std::min(floor_divided(end + how.split - 1, how.split), own.allowed);
    if (first >= end) return;
    make(how.source, first * how.stride + how.offset, (end - 1) * how.stride + last_tap(how) + 1);
    make(how.added, first * how.split, end * how.split);
    make(how.kept, first * how.split, end * how.split);
    kernels_->convolve(own.convolution, first, static_cast<size_t>(end - first));
    own.made = end;
}

size_t Network::memory_bytes() const { return storage_.size() * sizeof(CacheLine) + tensors_.size() * sizeof(Tensor); }

// The lazy layers are left out, since they can be made again.
void Network::transfer(StateArchive& archive, int64_t first, int64_t frame) {
    if (archive.is_loading()) {
        begin(first);
        allow(frame);
    }
    for (Tensor& own : tensors_) {
        if (!own.is_eager) continue;
        archive.values(own.ring.values, (own.ring.mask + 1) * own.ring.channels);
        own.made = std::max(own.made, own.allowed);
    }
}

}  // namespace kalpick
