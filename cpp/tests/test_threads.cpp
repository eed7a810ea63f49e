#include <future>

#include "check.hpp"
#include "records.hpp"

int main() {
    const auto samples = events(12000);
    const auto pick = [&](int number) {
        return pick_all(three_components(1000, number % 2 == 0 ? kalpick::Method::automatic : kalpick::Method::bank),
                        samples, 64);
    };
    // The threads come first, so that they also race for whatever is set up on first use.
    std::vector<std::future<std::vector<kalpick::Pick>>> results(4);
    for (std::size_t number = 0; number < results.size(); ++number)
        results[number] = std::async(std::launch::async, pick, number);
    for (std::size_t number = 0; number < results.size(); ++number) {
        const auto picks = results[number].get();
        CHECK(!picks.empty() && identical(picks, pick(static_cast<int>(number))));
    }
}
