/* Hands Robertson's reactions to CVODE, with the rates and the exact Jacobian from Impel. */
#include <cvode/cvode.h>
#include <impel.h>
#include <nvector/nvector_serial.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <sunmatrix/sunmatrix_dense.h>

static const char reactions[] =
    "a = 1; b = 0; c = 0\n"
    "decay = 0.04 * a; recovery = 1e4 * b * c; pairing = 3e7 * b^2\n"
    "der(a) = recovery - decay; der(b) = decay - recovery - pairing; der(c) = pairing";

static void check(ImpelStatus status) {
    if (status != IMPEL_STATUS_OK) {
        fprintf(stderr, "%s\n", impel_last_error()->text);
        exit(1);
    }
}

/* A result above 0 makes CVODE try again with a shorter step. */
static int rates(double time, N_Vector states, N_Vector out, void *system) {
    return impel_system_rates(system, time, NV_DATA_S(states), NV_LENGTH_S(states), NV_DATA_S(out));
}

static int jacobian(double time, N_Vector states, N_Vector rates, SUNMatrix out, void *system, N_Vector spare1,
                    N_Vector spare2, N_Vector spare3) {
    const sunindextype size = NV_LENGTH_S(states);
    const int status = impel_system_jacobian(system, time, NV_DATA_S(states), size, SM_DATA_D(out));
    /* Impel stores a matrix by rows, and CVODE by columns. */
    for (sunindextype row = 0; row < size; row++) {
        for (sunindextype column = 0; column < row; column++) {
            const double entry = SM_ELEMENT_D(out, row, column);
            SM_ELEMENT_D(out, row, column) = SM_ELEMENT_D(out, column, row);
            SM_ELEMENT_D(out, column, row) = entry;
        }
    }
    (void)rates, (void)spare1, (void)spare2, (void)spare3;
    return status;
}

int main(void) {
    ImpelModel *model;
    ImpelSystem *system;
    const double *start;
    size_t size;
    check(impel_model_new(NULL, &model));
    check(impel_model_run(model, reactions));
    check(impel_model_system(model, &system));
    check(impel_system_start(system, &start, &size));

    SUNContext context;
    SUNContext_Create(0, &context);
    N_Vector states = N_VNew_Serial(size, context);
    memcpy(NV_DATA_S(states), start, size * sizeof(double));
    SUNMatrix matrix = SUNDenseMatrix(size, size, context);
    SUNLinearSolver linear = SUNLinSol_Dense(states, matrix, context);
    void *cvode = CVodeCreate(CV_BDF, context);
    CVodeInit(cvode, rates, 0, states);
    CVodeSetUserData(cvode, system);
    CVodeSStolerances(cvode, 1e-7, 1e-12);
    CVodeSetLinearSolver(cvode, linear, matrix);
    CVodeSetJacFn(cvode, jacobian);

    double reached;
    const int status = CVode(cvode, 40, states, &reached, CV_NORMAL);
    for (size_t index = 0; index < size && status == CV_SUCCESS; index++) {
        const char *name;
        check(impel_system_name(system, index, &name));
        printf("%s = %.4g\n", name, NV_Ith_S(states, index));
    }

    CVodeFree(&cvode);
    SUNLinSolFree(linear);
    SUNMatDestroy(matrix);
    N_VDestroy(states);
    SUNContext_Free(&context);
    impel_system_free(system);
    impel_model_free(model);
    return status != CV_SUCCESS;
}
