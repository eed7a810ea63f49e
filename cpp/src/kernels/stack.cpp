#include "kernels/stack.hpp"

#include "kernels/vector.hpp"

namespace kalpick::kernels::KALPICK_ISA {
namespace {

void stack_rows(const StackRow* rows, std::size_t count, const float* seed_times, const float* node_variances,
                float variance, std::size_t nodes, float* sums) {
    for (std::size_t node = 0; node < nodes; node += float_lanes) {
        const Floats spread = load<Floats>(node_variances + node) + variance;
        const Floats curvature = -0.5F / spread;
        const Floats trough = 0.5F * log(6.2831853F * spread);
        const auto seed = load<Floats>(seed_times + node);
        auto total = load<Floats>(sums + node);
        for (const StackRow* row = rows; row < rows + count; ++row) {
            const Floats predicted = load<Floats>(row->travel_times + node) - seed;
            Floats best = trough;
            for (std::size_t pick = 0; pick < row->picks; ++pick) {
                const Floats residual = row->lags[pick] - predicted;
                best = max(best, fma(residual * residual, curvature, floats(row->log_odds[pick])));
            }
            total += best - trough;
        }
        store(sums + node, total);
    }
}

std::size_t best_node(const float* sums, std::size_t nodes) {
    auto lanes = load<Floats>(sums);
    for (std::size_t node = 0; node < nodes; node += float_lanes) lanes = max(lanes, load<Floats>(sums + node));
    const auto most = greatest<float>(lanes);
    std::size_t node = 0;
    while (node + float_lanes < nodes && greatest<float>(load<Floats>(sums + node)) < most) node += float_lanes;
    while (node + 1 < nodes && sums[node] < most) ++node;
    return node;
}

}  // namespace

const StackKernels& stack() {
    static constexpr StackKernels table{stack_rows, best_node};
    return table;
}

}  // namespace kalpick::kernels::KALPICK_ISA
