// Drops a ball, and prints the time of each bounce.
#include <impel.hpp>
#include <iostream>

int main() try {
    const impel::Model model(R"(
        h = 5; v = 0
        der(h) = v; der(v) = -10
        when h <= 0 { v := -v / 2 }
        when time >= 2.9 { stop }
    )");
    impel::Simulation ball(model, "auto");
    ball.advance_to(60);
    for (const impel::Firing &firing : ball.firings()) {
        std::cout << firing.time << ": " << firing.condition << '\n';
    }
} catch (const impel::Error &error) {
    std::cerr << error.what() << '\n';
    return 1;
}
