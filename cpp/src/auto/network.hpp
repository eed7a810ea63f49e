// Runs a small convolutional network over a stream. Each layer's rows are kept in a ring for as long as a later row may
// need them. Eager layers follow the input; lazy ones make only the rows that are asked for.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "auto/frames.hpp"
#include "kernels/network.hpp"
#include "stream/state_archive.hpp"

namespace kalpick {

using Row = std::int64_t;
constexpr float output_unit = 1.0F / (1 << kernels::output_places);

/// The fastest kernel of the instruction set that is in use.
kernels::Convolve chosen_convolve();

/// A tensor, and how it is made; training/model.py has the meaning of each field. An input has no `source`.
struct Layer {
    const char* name;
    int source, added, kept;  ///< Earlier layers, or -1.
    int channels, taps, offset, dilation, stride, split;
    bool relu;
    int frames;  ///< That one row stands for, after the split.
    /// The weights in the order of tap, source channel, channel, and then the biases, as the kernel's integers.
    const std::int16_t* values;
};

/// A network's layers, with the weights as the kernel takes them.
class Graph {
public:
    Graph(const Layer* layers, std::size_t count);

    [[nodiscard]] std::size_t size() const { return layers_.size(); }
    [[nodiscard]] const Layer& operator[](int layer) const { return layers_[static_cast<std::size_t>(layer)]; }
    [[nodiscard]] int find(const char* name) const;
    /// Of a row before its split, padded for the kernel.
    [[nodiscard]] std::size_t width(int layer) const;
    /// How many values a row is made from.
    [[nodiscard]] std::size_t inputs(int layer) const;
    [[nodiscard]] const std::uint8_t* weights(int layer) const {
        return values_[starts_[static_cast<std::size_t>(layer)]].bytes;
    }
    [[nodiscard]] const std::uint8_t* biases(int layer) const { return weights(layer) + inputs(layer) * width(layer); }

private:
    void pack(int layer, std::uint8_t* to) const;

    std::vector<Layer> layers_;
    std::vector<CacheLine> values_;
    std::vector<std::size_t> starts_;
};

class Network {
public:
    /// The eager layers are `eager`, and those that it needs, and the lazy ones lead to `output`. The inputs grow by at
    /// most `batch` frames at a time. If `eager` is -1, it is for windows of that length.
    Network(const Graph& graph, int eager, int output, Frame batch, kernels::Convolve convolve = chosen_convolve());
    Network(Network&&) = default;
    Network(const Network&) = delete;

    /// Starts a stream at this frame, a multiple of every layer's. All rows before it are zeros.
    void begin(std::int64_t first);
    /// Starts a window of `frames`, whose inputs are written, with zeros on both sides. Every window must be as
    /// long as the last.
    void begin_window(std::int64_t frames);
    /// Where to write a row of an input. Rows lie together up to each multiple of a batch, or of a window.
    [[nodiscard]] std::uint8_t* input(int layer, Row number) { return bytes_of(layer, number); }
    /// A row of an output that has been made, in `output_unit`.
    [[nodiscard]] const std::int16_t* row(int output, Row number) const {
        return reinterpret_cast<const std::int16_t*>(bytes_of(output, number));
    }
    /// The inputs are written up to this frame.
    void advance(std::int64_t frame);
    /// The end of the rows that the inputs allow.
    [[nodiscard]] Row allowed(int layer) const {
        return tensors_[static_cast<std::size_t>(layer)].allowed * (*graph_)[layer].split;
    }
    /// Makes a lazy layer's rows from `first` up to `end`, and what they need. Calls never go back.
    void make(int layer, Row first, Row end);

    [[nodiscard]] std::size_t memory_bytes() const;
    /// The eager layers' values. One that loads them has advanced as far as the one that saved them.
    void transfer(StateArchive& archive);

private:
    struct Tensor {
        kernels::Ring ring;  // Of rows after the split.
        kernels::Convolution convolution{};
        bool is_used = false, is_eager = false;
        int split_shift = 0, stride_shift = 0, frame_shift = 0;
        Row made = 0, allowed = 0;  // Before the split.
    };

    [[nodiscard]] std::uint8_t* bytes_of(int layer, Row number) const {
        const kernels::Ring& ring = tensors_[static_cast<std::size_t>(layer)].ring;
        return ring.values + (static_cast<std::size_t>(number) & ring.mask) * ring.row_bytes;
    }
    void clear();
    void mark(int layer, bool eager);
    void allow(std::int64_t frame);
    void hold(int layer, std::size_t rows);
    void size_rings(int eager, int output, Frame batch);
    Tensor& tensor(int layer) { return tensors_[static_cast<std::size_t>(layer)]; }
    [[nodiscard]] int layers() const { return static_cast<int>(tensors_.size()); }

    const Graph* graph_;
    kernels::Convolve convolve_;
    std::vector<Tensor> tensors_;
    std::vector<CacheLine> storage_;
};

}  // namespace kalpick
