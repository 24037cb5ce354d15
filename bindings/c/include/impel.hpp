// Impel for C++11 and later. Each class owns a handle of impel.h, and a failure throws an impel::Error.
//
// The functions do what those of the same names in impel.h do. For one that is missing here, pass get() to the C
// function, and its status to impel::check().
#ifndef IMPEL_HPP
#define IMPEL_HPP

#include <impel.h>

#include <cmath>
#include <cstddef>
#include <cstdint>
#include <exception>
#include <initializer_list>
#include <memory>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace impel {

using Numbers = std::vector<double>;
using Names = std::vector<std::string>;

// A failure. what() is the whole report, with the marked line of the source.
class Error : public std::runtime_error {
public:
    explicit Error(const ImpelError &error)
        : std::runtime_error(error.text), status(error.status), message(error.message), file(error.file),
          line(error.line), column(error.column), row(error.row) {}

    ImpelStatus status;
    std::string message, file;
    std::size_t line, column;
    std::ptrdiff_t row;
};

inline void check(ImpelStatus status) {
    if (status == IMPEL_STATUS_OK) return;
    const ImpelError unknown = {status, "Impel has failed", "Impel has failed", "", 0, 0, -1};
    throw Error(impel_last_error() ? *impel_last_error() : unknown);
}

namespace detail {

struct Free {
    void operator()(char *own) const { impel_text_free(own); }
    void operator()(ImpelOptions *own) const { impel_options_free(own); }
    void operator()(ImpelModel *own) const { impel_model_free(own); }
    void operator()(ImpelInput *own) const { impel_input_free(own); }
    void operator()(ImpelOutput *own) const { impel_output_free(own); }
    void operator()(ImpelFormula *own) const { impel_formula_free(own); }
    void operator()(ImpelGradient *own) const { impel_gradient_free(own); }
    void operator()(ImpelJacobian *own) const { impel_jacobian_free(own); }
    void operator()(ImpelSystem *own) const { impel_system_free(own); }
    void operator()(ImpelEnsemble *own) const { impel_ensemble_free(own); }
};

// Calls a function whose last argument receives a T, and returns that.
template <class T, class Function, class... Arguments> T result(Function function, Arguments... arguments) {
    T out = T();
    check(function(arguments..., &out));
    return out;
}

template <class Function, class... Arguments> std::string text(Function function, Arguments... arguments) {
    return std::unique_ptr<char, Free>(result<char *>(function, arguments...)).get();
}

inline std::vector<const char *> pointers(const Names &names) {
    std::vector<const char *> all;
    for (const std::string &name : names) all.push_back(name.c_str());
    return all;
}

// Owns a handle. It can be moved and not copied.
template <class Handle> class Owner {
public:
    Handle *get() const { return handle.get(); }

protected:
    // Takes the handle that a function gives.
    template <class Function, class... Arguments> void make(Function function, Arguments... arguments) {
        handle.reset(result<Handle *>(function, arguments...));
    }

private:
    std::unique_ptr<Handle, Free> handle;
};

} // namespace detail

class Options : public detail::Owner<ImpelOptions> {
public:
    Options() { make(impel_options_new); }

    Options &set(const std::string &name, const std::string &value) {
        check(impel_options_set(get(), name.c_str(), value.c_str()));
        return *this;
    }

    void interrupt(bool stop = true) const { check(impel_options_interrupt(get(), stop)); }
};

class Model;

// A variable that has been looked up for setting. It works on its model, on copies and on simulations of that.
class Input : public detail::Owner<ImpelInput> {
public:
    Input(const Model &model, const std::string &name);
};

// The same for reading.
class Output : public detail::Owner<ImpelOutput> {
public:
    Output(const Model &model, const std::string &name);
};

class Model : public detail::Owner<ImpelModel> {
public:
    explicit Model(const std::string &source = "", const Options &options = Options()) {
        make(impel_model_new, options.get());
        run(source);
    }

    // A copy has its own values and definitions, and shares the compiled code.
    Model(const Model &other) : Owner() { make(impel_model_clone, other.get()); }
    Model(Model &&) = default;
    Model &operator=(const Model &other) { return *this = Model(other); }
    Model &operator=(Model &&) = default;

    void run(const std::string &source) { check(impel_model_run(get(), source.c_str())); }
    void run_file(const std::string &path) { check(impel_model_run_file(get(), path.c_str())); }
    void compile() { check(impel_model_compile(get())); }
    std::string source() const { return detail::text(impel_model_source, get()); }
    std::string warnings() const { return detail::text(impel_model_warnings, get()); }

    double number(const std::string &source) { return detail::result<double>(impel_model_eval_number, get(), source.c_str()); }
    std::string text(const std::string &source) { return detail::text(impel_model_eval_text, get(), source.c_str()); }
    void set(const std::string &name, double value) { check(impel_model_set_number(get(), name.c_str(), value)); }

    void set(const Input &input, double value) { check(impel_set(get(), input.get(), value)); }
    double read(const Output &output) { return detail::result<double>(impel_get, get(), output.get()); }

    // Sets a vector, a point or a list.
    void set_numbers(const Input &input, const Numbers &values) {
        check(impel_set_numbers(get(), input.get(), values.data(), values.size()));
    }

    Numbers read_list(const Output &output) {
        const double *numbers;
        std::size_t count;
        check(impel_get_list(get(), output.get(), &numbers, &count));
        return Numbers(numbers, numbers + count);
    }

    // Adds a function that takes a pointer to `count` numbers and gives a number. It must outlive all that uses it. If it
    // throws, the call that needed it fails with IMPEL_STATUS_HOST.
    template <class Function> void add_function(const std::string &name, std::size_t count, bool pure, Function *function) {
        ImpelCallback callback = [](void *user, const double *arguments, std::size_t, double *result) -> int {
            try {
                *result = (*static_cast<Function *>(user))(arguments);
                return 0;
            } catch (...) {
                return 1;
            }
        };
        check(impel_model_register(get(), name.c_str(), count, pure, callback, const_cast<void *>(static_cast<const void *>(function))));
    }

protected:
    Model(const Model &model, const std::string &method, double dt) : Owner() {
        make(impel_simulation_new, model.get(), method.c_str(), dt);
    }
};

inline Input::Input(const Model &model, const std::string &name) { make(impel_input_new, model.get(), name.c_str()); }
inline Output::Output(const Model &model, const std::string &name) { make(impel_output_new, model.get(), name.c_str()); }

struct Firing {
    double time;
    std::size_t event;
    std::string condition;
};

class Simulation : public Model {
public:
    Simulation(const Model &model, const std::string &method, double dt = 1) : Model(model, method, dt) {}

    void set_tolerances(double relative, double absolute, double longest_step = INFINITY) {
        check(impel_simulation_set_tolerances(get(), relative, absolute, longest_step));
    }

    void step(std::uint64_t count = 1) { check(impel_simulation_step(get(), count)); }
    void advance_to(double time) { check(impel_simulation_advance_to(get(), time)); }
    double time() const { return detail::result<double>(impel_simulation_time, get()); }
    bool has_stopped() const { return detail::result<bool>(impel_simulation_has_stopped, get()); }
    ImpelStatistics statistics() const { return detail::result<ImpelStatistics>(impel_simulation_statistics, get()); }
    std::string save() const { return detail::text(impel_simulation_save, get()); }
    void restore(const std::string &state) { check(impel_simulation_restore(get(), state.c_str())); }

    std::vector<Firing> firings() const {
        std::vector<Firing> all(detail::result<std::size_t>(impel_simulation_firing_count, get()));
        for (std::size_t index = 0; index < all.size(); index++) {
            const ImpelFiring own = detail::result<ImpelFiring>(impel_simulation_firing, get(), index);
            all[index] = {own.time, own.event, detail::text(impel_simulation_firing_condition, get(), index)};
        }
        return all;
    }
};

class Formula : public detail::Owner<ImpelFormula> {
public:
    Formula(const std::string &source, const Names &parameters, const Model &model = Model()) {
        make(impel_model_formula, model.get(), source.c_str(), detail::pointers(parameters).data(), parameters.size());
    }

    template <class... Arguments> double operator()(Arguments... arguments) const {
        const double numbers[] = {static_cast<double>(arguments)..., 0};
        return detail::result<double>(impel_formula_eval, get(), numbers, sizeof...(arguments));
    }

    // Fills `rows` numbers at `out` from one column of that length for each parameter.
    void eval_columns(std::initializer_list<const double *> columns, std::size_t rows, double *out) const {
        check(impel_formula_eval_columns(get(), columns.begin(), columns.size(), rows, nullptr, out));
    }
};

class Gradient : public detail::Owner<ImpelGradient> {
public:
    Gradient(const std::string &source, const Names &parameters, const Model &model = Model()) {
        make(impel_model_gradient, model.get(), source.c_str(), detail::pointers(parameters).data(), parameters.size());
    }

    // Returns the value, and replaces `derivatives`.
    double operator()(const Numbers &arguments, Numbers &derivatives) const {
        double value;
        derivatives.resize(arguments.size());
        check(impel_gradient_eval(get(), arguments.data(), arguments.size(), &value, derivatives.data()));
        return value;
    }
};

class Jacobian : public detail::Owner<ImpelJacobian> {
public:
    Jacobian(const Names &sources, const Names &parameters, const Model &model = Model()) {
        make(impel_model_jacobian, model.get(), detail::pointers(sources).data(), sources.size(),
             detail::pointers(parameters).data(), parameters.size());
    }

    // Returns the values, and replaces `matrix` by its rows.
    Numbers operator()(const Numbers &arguments, Numbers &matrix) const {
        std::size_t inputs, outputs;
        check(impel_jacobian_size(get(), &inputs, &outputs));
        Numbers values(outputs);
        matrix.resize(arguments.size() * outputs);
        check(impel_jacobian_eval(get(), arguments.data(), arguments.size(), outputs, values.data(), matrix.data()));
        return values;
    }
};

class System : public detail::Owner<ImpelSystem> {
public:
    explicit System(const Model &model) { make(impel_model_system, model.get()); }

    Numbers start() const {
        const double *states;
        std::size_t count;
        check(impel_system_start(get(), &states, &count));
        return Numbers(states, states + count);
    }

    void rates(double time, const Numbers &states, Numbers &out) const {
        out.resize(states.size());
        check(impel_system_rates(get(), time, states.data(), states.size(), out.data()));
    }

    void jacobian(double time, const Numbers &states, Numbers &out) const {
        out.resize(states.size() * states.size());
        check(impel_system_jacobian(get(), time, states.data(), states.size(), out.data()));
    }
};

class Ensemble : public detail::Owner<ImpelEnsemble> {
public:
    // Each column has a name, and the numbers of its value for one member after another.
    Ensemble(const Model &model, const std::string &method, double dt, std::size_t members,
             const std::vector<std::pair<std::string, Numbers>> &columns)
        : members(members) {
        std::vector<ImpelInputColumn> all;
        for (const auto &column : columns) {
            if (members == 0 || column.second.size() % members != 0) {
                throw std::invalid_argument("the column " + column.first + " must have a value for each member");
            }
            all.push_back({column.first.c_str(), column.second.size() / members, column.second.data()});
        }
        make(impel_ensemble_new, model.get(), method.c_str(), dt, all.data(), all.size(), members, nullptr);
    }

    void set_tolerances(double relative, double absolute, double longest_step = INFINITY) {
        check(impel_ensemble_set_tolerances(get(), relative, absolute, longest_step));
    }

    void step(std::uint64_t count = 1) { check(impel_ensemble_step(get(), count)); }
    void advance_to(double time) { check(impel_ensemble_advance_to(get(), time)); }
    double time() const { return detail::result<double>(impel_ensemble_time, get()); }
    double stop_time(std::size_t member) const { return detail::result<double>(impel_ensemble_stop_time, get(), member); }

    Numbers read(const std::string &name, std::size_t width = 1) {
        Numbers values(members * width);
        check(impel_ensemble_read(get(), name.c_str(), width, values.data()));
        return values;
    }

private:
    std::size_t members;
};

} // namespace impel

#endif
