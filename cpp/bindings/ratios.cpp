#include "kalpick/ratios.hpp"

#include <memory>

#include "arrays.hpp"
#include "topic.hpp"

namespace kalpick::bindings {
namespace {

using std::size_t;

// Fresh memory costs more than the ratios do, and least where it is made of whole huge pages. The margins are never
// touched, so they take none.
Contiguous<double> results_for(const Rows& rows) {
    constexpr size_t huge_page = size_t{2} << 20, worthwhile = 16 * huge_page;
    const size_t count = rows.count * rows.length;
    if (count * sizeof(double) < worthwhile) return rows.alike();
    Contiguous<double> roomy(static_cast<py::ssize_t>(count + 2 * huge_page / sizeof(double)));
    void* first = roomy.mutable_data();
    auto room = static_cast<size_t>(roomy.nbytes());
    std::align(huge_page, count * sizeof(double), first, room);
    return Contiguous<double>({rows.count, rows.length}, static_cast<double*>(first), roomy);
}

// Returns the ratios, or None if a sample is not finite. They are moved `lag` samples earlier.
template <class Ratio>
py::object over_rows(const Ratio& model, const Contiguous<double>& x, size_t lag, size_t threads) {
    const Rows rows(x);
    auto result = results_for(rows);
    double* out = result.mutable_data();
    std::atomic<bool> finite{true};
    lag = std::min(lag, rows.length);
    spread(rows.count, threads, [&](size_t row) {
        Ratio ratio = model;
        double* to = out + row * rows.length;
        if (!ratio.push(rows[row], lag, to) || !ratio.push(rows[row] + lag, rows.length - lag, to)) finite = false;
        std::fill_n(to + rows.length - lag, lag, 0.0);
    });
    return finite ? py::object(result) : py::none();
}

const Topic ratios_topic("ratios", [](py::module_& ratios) {
    ratios.def("sta_lta", [](const Contiguous<double>& x, size_t short_window, size_t long_window, bool recursive,
                             size_t threads) {
        return recursive ? over_rows(RecursiveStaLta(short_window, long_window), x, 0, threads)
                         : over_rows(StaLta(short_window, long_window), x, 0, threads);
    });
    ratios.def("energy_ratio", [](const Contiguous<double>& x, size_t before, size_t after, double amplitude_power,
                                  double ratio_power, double gain, double floor, size_t threads) {
        return over_rows(EnergyRatio({before, after, amplitude_power, ratio_power, gain, floor}), x, after, threads);
    });
});

}  // namespace
}  // namespace kalpick::bindings
