#include "auto/network.hpp"

#include <algorithm>
#include <array>
#include <cstring>
#include <stdexcept>
#include <string>

namespace kalpick {
namespace {

using kernels::channel_group;
using kernels::channel_multiple;
using std::int64_t;
using std::size_t;

size_t lines_for(size_t bytes) { return (bytes + sizeof(CacheLine) - 1) / sizeof(CacheLine); }
size_t size_of(const kernels::Ring& ring) { return (ring.mask + 1) * ring.row_bytes; }
Row last_tap(const Layer& layer) { return layer.offset + layer.dilation * (layer.taps - 1); }

}  // namespace

// VNNI is left out where an older set was asked for, so that it runs as on a processor that has no more.
kernels::Convolve chosen_convolve() {
    const kernels::NetworkKernels& kernels = kernels::network_kernels();
    const bool is_best = instruction_set() == InstructionSet::avx512 || !can_run(InstructionSet::avx512);
    return is_best && kernels.convolve_with_vnni != nullptr ? kernels.convolve_with_vnni : kernels.convolve;
}

Graph::Graph(const Layer* layers, size_t count) : layers_(layers, layers + count) {
    for (int i = 0; i < static_cast<int>(count); ++i) {
        starts_.push_back(values_.size());
        if (layers[i].source < 0) continue;
        values_.resize(values_.size() + lines_for((inputs(i) + channel_group) * width(i)));
        pack(i, values_[starts_.back()].bytes);
    }
}

void Graph::pack(int layer, std::uint8_t* to) const {
    const Layer& own = (*this)[layer];
    const auto channels = static_cast<size_t>(own.channels);
    const size_t count = inputs(layer), group_bytes = channel_group * width(layer);
    const int zero = (*this)[own.source].source < 0 ? kernels::input_zero : 0;
    for (size_t c = 0; c < channels; ++c) {
        const int bias = own.values[count * channels + c] + (own.relu ? 1 << (kernels::weight_places - 1) : 0);
        std::array<int, 2> starts{bias >> 1, bias - (bias >> 1)};
        for (size_t i = 0; i < count; ++i) {
            const int weight = own.values[i * channels + c];
            to[i / channel_group * group_bytes + channel_group * c + i % channel_group] =
                static_cast<std::uint8_t>(weight);
            starts[i / 2 % 2] -= zero * weight;
        }
        const auto held = [](int sum) { return static_cast<std::int16_t>(std::clamp(sum, INT16_MIN, INT16_MAX)); };
        const std::array<std::int16_t, 2> sums{held(starts[0]), held(starts[1])};
        std::memcpy(to + count * width(layer) + channel_group * c, sums.data(), sizeof sums);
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
    return (*this)[layer].source < 0 ? channels
                                     : (channels + channel_multiple - 1) / channel_multiple * channel_multiple;
}

size_t Graph::inputs(int layer) const {
    const Layer& source = (*this)[(*this)[layer].source];
    return static_cast<size_t>((*this)[layer].taps * source.channels / source.split);
}

Network::Network(const Graph& graph, int eager, int output, Frame batch, kernels::Convolve convolve)
    : graph_(&graph), convolve_(convolve), tensors_(graph.size()) {
    for (int i = 0; i < layers(); ++i) {
        const auto shift = [](int power) { return log2_of(static_cast<std::uint32_t>(power)); };
        Tensor& own = tensor(i);
        own.split_shift = shift(graph[i].split), own.stride_shift = shift(graph[i].stride);
        own.frame_shift = shift(graph[i].frames);
    }
    mark(output, false);
    mark(eager, true);
    if (eager >= 0) size_rings(eager, output, batch);
    // A window's ring has a quarter more rows, which stay zeros.
    for (int i = 0; i < layers() && eager < 0; ++i) hold(i, static_cast<size_t>(5 * batch / (4 * graph[i].frames)));
    for (int i = 0; i < layers() && eager >= 0; ++i) {
        if (graph[i].source < 0) hold(i, static_cast<size_t>(batch_frames / graph[i].frames));
    }
    size_t lines = 0;
    for (const Tensor& one : tensors_) lines += lines_for(size_of(one.ring));
    storage_.resize(lines);
    lines = 0;
    for (int i = 0; i < layers(); ++i) {
        Tensor& own = tensor(i);
        if (!own.is_used) continue;
        own.ring.values = storage_[lines].bytes;
        lines += lines_for(size_of(own.ring));
        const Layer& layer = graph[i];
        if (layer.source < 0) continue;
        // Before its split, a row of the result spans several of a ring's.
        const auto unsplit = [&](int other) {
            if (other < 0) return kernels::Ring{};
            const kernels::Ring& ring = tensor(other).ring;
            const auto split = static_cast<size_t>(layer.split);
            return kernels::Ring{ring.values, ring.mask / split, ring.row_bytes * split};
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
                           graph.width(i),
                           static_cast<size_t>(layer.channels),
                           layer.relu};
    }
    clear();
}

void Network::clear() {
    for (int i = 0; i < layers(); ++i)
        std::fill_n(tensor(i).ring.values, tensor(i).is_used ? size_of(tensor(i).ring) : 0,
                    (*graph_)[i].source < 0 ? kernels::input_zero : 0);
}

void Network::mark(int layer, bool eager) {
    if (layer < 0 || (tensor(layer).is_used && tensor(layer).is_eager == eager)) return;
    tensor(layer).is_used = true;
    tensor(layer).is_eager = eager;
    for (const int needed : {(*graph_)[layer].source, (*graph_)[layer].added, (*graph_)[layer].kept})
        mark(needed, eager);
}

// A ring spans from the oldest row that is read when a batch comes, to the newest that the batch allows.
void Network::size_rings(int eager, int output, Frame batch) {
    constexpr int64_t far = 1 << 20;
    for (int64_t frame = far; frame < far + span_frames; frame += cell_frames) {
        allow(frame);
        std::vector<Row> oldest(tensors_.size(), INT64_MAX);
        for (int i = layers() - 1; i >= 0; --i) {
            const Layer& layer = (*graph_)[i];
            Row& own = oldest[static_cast<size_t>(i)];
            if (!tensor(i).is_used) continue;
            if (i == output || tensor(i).is_eager) own = std::min(own, allowed(i));
            // Whoever reads the last eager layer does so as the output's rows come.
            if (i == eager) own = std::min(own, allowed(output) * (*graph_)[output].frames / layer.frames);
            const Row next = tensor(i).is_eager ? tensor(i).allowed : own >> tensor(i).split_shift;
            const auto reads = [&](int other, Row row) {
                if (other >= 0) oldest[static_cast<size_t>(other)] = std::min(oldest[static_cast<size_t>(other)], row);
            };
            reads(layer.source, next * layer.stride + layer.offset);
            reads(layer.added, next * layer.split);
            reads(layer.kept, next * layer.split);
        }
        allow(frame + batch);
        for (int i = 0; i < layers(); ++i) {
            if (tensor(i).is_used)
                hold(i, static_cast<size_t>(allowed(i) - oldest[static_cast<size_t>(i)] + (*graph_)[i].split - 1));
        }
    }
}

void Network::hold(int layer, size_t rows) {
    const auto split = static_cast<size_t>((*graph_)[layer].split);
    kernels::Ring& ring = tensor(layer).ring;
    const bool is_output = (*graph_)[layer].source >= 0 && !(*graph_)[layer].relu;
    ring.row_bytes = graph_->width(layer) / split * (is_output ? sizeof(std::int16_t) : 1);
    while (ring.mask + 1 < std::max(rows, split)) ring.mask = 2 * ring.mask + 1;
}

void Network::allow(int64_t frame) {
    for (int i = 0; i < layers(); ++i) {
        const Layer& layer = (*graph_)[i];
        Tensor& own = tensor(i);
        if (!own.is_used) continue;
        own.allowed = layer.source < 0 ? frame >> own.frame_shift
                                       : ((allowed(layer.source) - 1 - last_tap(layer)) >> own.stride_shift) + 1;
        if (layer.added >= 0) own.allowed = std::min(own.allowed, allowed(layer.added) >> own.split_shift);
    }
}

void Network::begin(int64_t first) {
    for (int i = 0; i < layers(); ++i) {
        const Layer& layer = (*graph_)[i];
        if (!tensor(i).is_used || layer.source < 0) continue;
        const Layer& source = (*graph_)[layer.source];
        for (Row row = first >> tensor(layer.source).frame_shift, oldest = row + layer.offset; row-- > oldest;) {
            std::fill_n(bytes_of(layer.source, row), tensor(layer.source).ring.row_bytes,
                        source.source < 0 ? kernels::input_zero : 0);
        }
    }
    for (Tensor& own : tensors_) own.made = first >> (own.frame_shift + own.split_shift);
    // A layer that reads only the past can already make its first row, and the rings count on that.
    advance(first);
}

void Network::begin_window(int64_t frames) {
    for (Tensor& own : tensors_) own.made = 0, own.allowed = frames >> (own.frame_shift + own.split_shift);
}

void Network::advance(int64_t frame) {
    allow(frame);
    for (int i = 0; i < layers(); ++i) {
        Tensor& own = tensor(i);
        if (!own.is_eager || (*graph_)[i].source < 0 || own.allowed <= own.made) continue;
        convolve_(own.convolution, own.made, static_cast<size_t>(own.allowed - own.made));
        own.made = own.allowed;
    }
}

void Network::make(int layer, Row first, Row end) {
    if (tensor(layer).is_eager || (*graph_)[layer].source < 0) return;
    const Layer& how = (*graph_)[layer];
    Tensor& own = tensor(layer);
    first = std::max(first >> own.split_shift, own.made);
    end = std::min((end + how.split - 1) >> own.split_shift, own.allowed);
    if (first >= end) return;
    make(how.source, first * how.stride + how.offset, (end - 1) * how.stride + last_tap(how) + 1);
    if (how.added >= 0) make(how.added, first * how.split, end * how.split);
    if (how.kept >= 0) make(how.kept, first * how.split, end * how.split);
    convolve_(own.convolution, first, static_cast<size_t>(end - first));
    own.made = end;
}

size_t Network::memory_bytes() const { return storage_.size() * sizeof(CacheLine) + tensors_.size() * sizeof(Tensor); }

// The lazy layers are left out, since they can be made again.
void Network::transfer(StateArchive& archive) {
    for (int i = 0; i < layers(); ++i) {
        Tensor& own = tensor(i);
        if (own.is_eager) archive.values(own.ring.values, size_of(own.ring));
        if (!own.is_eager && archive.is_loading()) own.made = 0;
    }
}

}  // namespace kalpick
