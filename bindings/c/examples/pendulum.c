/* A pendulum whose drag comes from the host, and a formula as a plain function.
 *
 *     cc pendulum.c $(pkg-config --cflags --libs impel) -o pendulum
 */
#include <impel.h>
#include <stdio.h>
#include <stdlib.h>

static void check(ImpelStatus status) {
    if (status != IMPEL_STATUS_OK) {
        fprintf(stderr, "%s\n", impel_last_error()->text);
        exit(1);
    }
}

static int drag(void *user, const double *arguments, size_t count, double *result) {
    (void)count;
    *result = *(const double *)user * arguments[0];
    return 0;
}

int main(void) {
    double friction = 0.25, angle, tip[2];
    ImpelModel *model, *pendulum;
    ImpelInput *length;
    ImpelOutput *angle_out, *tip_out;

    check(impel_model_new(NULL, &model));
    check(impel_model_register(model, "drag", 1, false, drag, &friction));
    check(impel_model_run(model, "l = 1; angle = 1; speed = 0\n"
                                 "der(angle) = speed\n"
                                 "der(speed) = -9.81 / l * sin(angle) - drag(speed)\n"
                                 "tip = [sin(angle), -cos(angle)] * l"));
    check(impel_input_new(model, "l", &length));
    check(impel_output_new(model, "angle", &angle_out));
    check(impel_output_new(model, "tip", &tip_out));

    check(impel_simulation_new(model, "rk4", 0.001, &pendulum));
    for (int second = 1; second <= 4; second++) {
        check(impel_simulation_step(pendulum, 1000));
        check(impel_get(pendulum, angle_out, &angle));
        check(impel_get_numbers(pendulum, tip_out, 2, tip));
        printf("%d s: angle %.4f, tip at %.4f, %.4f\n", second, angle, tip[0], tip[1]);
        check(impel_set(pendulum, length, 1 + 0.1 * second)); /* the rope is let out */
    }

    const char *parameters[] = {"l", "g"};
    const double on_the_moon[] = {1, 1.62};
    ImpelFormula *formula;
    ImpelFunction period;
    check(impel_formula_new("2 * pi * sqrt(l / g)", parameters, 2, NULL, &formula));
    check(impel_formula_function(formula, &period));
    printf("on the moon, a period is %.4f s\n", period(on_the_moon));

    impel_formula_free(formula);
    impel_input_free(length);
    impel_output_free(angle_out);
    impel_output_free(tip_out);
    impel_model_free(pendulum);
    impel_model_free(model);
    return 0;
}
