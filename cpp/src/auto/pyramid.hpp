#pragma once

#include <memory>

#include "auto/model.hpp"
#include "detector.hpp"

namespace kalpick {

/// The default picker with other weights, and with its terms shown to a witness, which must outlive it.
std::unique_ptr<Detector> make_witnessed_detector(const PickerSettings& settings, std::int64_t front_end_delay,
                                                  const Weights& weights, Witness* witness);

}  // namespace kalpick
