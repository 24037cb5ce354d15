// Each class of the C++ header, and through them the solvers, ensembles and derivatives of the C library.
#include <cstdlib>
#include <impel.hpp>
#include <iostream>

#define EXPECT(...) expect((__VA_ARGS__), __LINE__)
#define THROWS(kind, ...) EXPECT(status_of([&] { __VA_ARGS__; }) == IMPEL_STATUS_##kind)

using impel::Numbers;

static void expect(bool holds, int line) {
    if (holds) return;
    std::cerr << "wrapper.cpp:" << line << " failed\n";
    std::exit(1);
}

template <class Work> static ImpelStatus status_of(Work work) {
    try {
        work();
        return IMPEL_STATUS_OK;
    } catch (const impel::Error &error) {
        return error.status;
    }
}

static bool near(double found, double wanted) { return std::fabs(found - wanted) < 1e-6; }

static void models() {
    impel::Model model("y = 3; x = y + 3; xs = {0}; ys = 2 * xs", impel::Options().set("engine", "jit"));
    const impel::Input y(model, "y"), xs(model, "xs");
    const impel::Output x(model, "x"), ys(model, "ys");
    impel::Model copy = model;
    model.set(y, 12);
    EXPECT(model.read(x) == 15 && copy.read(x) == 6 && model.text("'x is ' & x") == "x is 15");
    copy = model;
    model.set_numbers(xs, {1, 2, 3, 4});
    EXPECT(copy.number("x") == 15 && model.read_list(ys) == Numbers{2, 4, 6, 8});

    const impel::Model moved = std::move(copy);
    THROWS(USAGE, copy.run("z = 1"));
    try {
        model.run("\nz = 1 +");
        EXPECT(false);
    } catch (const impel::Error &error) {
        EXPECT(error.status == IMPEL_STATUS_SYNTAX && error.line == 2);
    }

    const auto root = [](const double *x) { return *x < 0 ? throw std::domain_error("below 0") : std::sqrt(*x); };
    model.add_function("root", 1, true, &root);
    EXPECT(model.number("root(9)") == 3);
    THROWS(HOST, model.number("root(-1)"));
}

static void functions() {
    const impel::Formula product("a * b", {"a", "b"});
    Numbers a = {1, 2}, out(2);
    product.eval_columns({a.data(), a.data()}, 2, out.data());
    EXPECT(product(2, 3.5) == 7 && out == Numbers{1, 4});
    THROWS(USAGE, product(1));

    EXPECT(impel::Gradient("x^2 * y", {"x", "y"})({3, 2}, out) == 18 && out == Numbers{12, 9});
    const impel::Gradient norm("dot(p, p)", {"p"}, impel::Model("p = {0, 0, 0, 0}"));
    EXPECT(impel::detail::result<std::size_t>(impel_gradient_inputs, norm.get()) == 4);
    THROWS(USAGE, norm({1, 2}, out));
    THROWS(USAGE, norm(a, a));
    EXPECT(impel::Jacobian({"x * y", "[x, -y]"}, {"x", "y"})({3, 2}, out) == Numbers{6, 3, -2});
    EXPECT(out == Numbers{2, 3, 1, 0, 0, -1});
}

static void systems() {
    const impel::System system(impel::Model("x = 1; v = 0; der(x) = v; der(v) = -4 * x - v"));
    Numbers out;
    system.rates(0, system.start(), out);
    EXPECT(out == Numbers{0, -4});
    system.jacobian(0, system.start(), out);
    EXPECT(out == Numbers{0, 1, -4, -1});
    THROWS(USAGE, system.rates(0, {1}, out));

    const auto pattern = impel::detail::result<ImpelPattern>(impel_system_pattern, system.get());
    EXPECT(pattern.count == 3 && pattern.row_starts[1] == 1 && pattern.columns[0] == 1);
    out.resize(3);
    impel::check(impel_system_sparse_jacobian(system.get(), 0, system.start().data(), 2, 3, out.data()));
    EXPECT(out == Numbers{1, -4, -1});
    THROWS(USAGE, impel::detail::result<const char *>(impel_system_name, system.get(), 2));
}

static void simulations() {
    impel::Simulation decay(impel::Model("x = 1; der(x) = -x; when x < 0.25 { stop }"), "stiff");
    THROWS(VALUE, decay.set_tolerances(0, 1));
    decay.set_tolerances(1e-9, 1e-12, 0.01);
    decay.advance_to(1);
    EXPECT(near(decay.number("x"), std::exp(-1)) && !decay.has_stopped() && decay.statistics().stiff_steps > 100);
    const std::string saved = decay.save();
    impel::Simulation twin = decay;
    decay.step(5);
    EXPECT(decay.has_stopped() && near(decay.time(), std::log(4)) && decay.firings().at(0).condition == "x < 0.25");
    THROWS(USAGE, impel::detail::result<ImpelFiring>(impel_simulation_firing, decay.get(), 1));
    decay.restore(saved);
    decay.advance_to(1.2);
    twin.advance_to(1.2);
    EXPECT(decay.save() == twin.save());
}

static void ensembles() {
    const impel::Model model("k = 1; on = true; u = {1, 1}; der(u) = -k * u; when on and u[1] < 0.5 { stop }");
    impel::Ensemble ensemble(model, "auto", 1, 2, {{"k", {1, 2}}, {"on", {1, 0}}, {"u", {1, 2, 3, 4}}});
    ensemble.set_tolerances(1e-9, 1e-12);
    ensemble.advance_to(0.5);
    ensemble.step();
    const Numbers u = ensemble.read("u", 2);
    EXPECT(ensemble.time() == 1 && near(ensemble.stop_time(0), std::log(2)) && std::isnan(ensemble.stop_time(1)));
    EXPECT(near(u[1], 1) && near(u[3], 4 * std::exp(-2)));
    EXPECT(ensemble.read("on") == Numbers{1, 0} && ensemble.read("k") == Numbers{1, 2});
    THROWS(USAGE, ensemble.read("u", 3));
    THROWS(USAGE, ensemble.stop_time(2));
    THROWS(USAGE, impel::Ensemble(model, "rk4", 1, 1, {{"u", {1, 2, 3}}}));
    THROWS(USAGE, impel::check(impel_ensemble_step(nullptr, 1)));
}

int main() {
    models();
    functions();
    systems();
    simulations();
    ensembles();
}
