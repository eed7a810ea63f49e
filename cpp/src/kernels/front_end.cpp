#include "kernels/front_end.hpp"

#include "kernels/vector.hpp"

namespace kalpick::kernels::KALPICK_ISA {
namespace {

Steps steps(const double* samples, std::size_t count) {
    Doubles total{}, largest{};
    for (std::size_t k = 0; k < count; k += double_lanes) {
        const Doubles step = abs(load<Doubles>(samples + k) - load<Doubles>(samples + k - 1));
        total += step;
        largest = max(largest, step);
    }
    return {sum<double>(total), greatest<double>(largest)};
}

}  // namespace

const FrontEndKernels& front_end() {
    static constexpr FrontEndKernels table{steps};
    return table;
}

}  // namespace kalpick::kernels::KALPICK_ISA
