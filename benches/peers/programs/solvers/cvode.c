/* CVODE with a dense solver or KLU, behind an interface that is the same for SUNDIALS 6 and 7. */

#include <cvode/cvode.h>
#include <nvector/nvector_serial.h>
#include <stdlib.h>
#include <string.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <sunlinsol/sunlinsol_klu.h>
#include <sunmatrix/sunmatrix_dense.h>
#include <sunmatrix/sunmatrix_sparse.h>

/* Fills `out` with the rates, or with the entries of the Jacobian. It returns 0 on success. */
typedef int (*Function)(double time, const double *states, double *out, const void *data);

/* Without `row_starts`, the Jacobian is dense, and its entries go column by column. */
typedef struct {
  size_t size;
  Function rates, jacobian;
  const void *data;
  const size_t *row_starts, *columns;
} Equations;

typedef struct {
  Equations equations;
  SUNContext context;
  N_Vector states;
  SUNMatrix matrix;
  SUNLinearSolver linear;
  void *memory;
} Solver;

static int rates(double time, N_Vector states, N_Vector out, void *data) {
  const Equations *own = data;
  return own->rates(time, NV_DATA_S(states), NV_DATA_S(out), own->data);
}

static int jacobian(double time, N_Vector states, N_Vector rates, SUNMatrix out, void *data,
                    N_Vector spare1, N_Vector spare2, N_Vector spare3) {
  const Equations *own = data;
  if (!own->row_starts) return own->jacobian(time, NV_DATA_S(states), SM_DATA_D(out), own->data);
  /* CVODE clears the pattern along with the entries. */
  for (size_t row = 0; row <= own->size; row++) SM_INDEXPTRS_S(out)[row] = own->row_starts[row];
  for (size_t entry = 0; entry < own->row_starts[own->size]; entry++)
    SM_INDEXVALS_S(out)[entry] = own->columns[entry];
  return own->jacobian(time, NV_DATA_S(states), SM_DATA_S(out), own->data);
}

Solver *solver_new(const Equations *equations) {
  Solver *solver = calloc(1, sizeof(Solver));
  size_t size = equations->size;
  solver->equations = *equations;
  SUNContext_Create(0, &solver->context);
  solver->states = N_VNew_Serial(size, solver->context);
  N_VConst(0, solver->states);
  N_VEnableFusedOps_Serial(solver->states, 1);
  if (equations->row_starts) {
    solver->matrix = SUNSparseMatrix(size, size, equations->row_starts[size], CSR_MAT, solver->context);
    solver->linear = SUNLinSol_KLU(solver->states, solver->matrix, solver->context);
    /* This is AMD. With the default ordering, COLAMD, large models take several times as long. */
    SUNLinSol_KLUSetOrdering(solver->linear, 0);
  } else {
    solver->matrix = SUNDenseMatrix(size, size, solver->context);
    solver->linear = SUNLinSol_Dense(solver->states, solver->matrix, solver->context);
  }
  solver->memory = CVodeCreate(CV_BDF, solver->context);
  CVodeInit(solver->memory, rates, 0, solver->states);
  CVodeSetUserData(solver->memory, &solver->equations);
  CVodeSetLinearSolver(solver->memory, solver->linear, solver->matrix);
  CVodeSetJacFn(solver->memory, jacobian);
  CVodeSetMaxNumSteps(solver->memory, 10000000);
  CVodeSetMaxErrTestFails(solver->memory, 50);
  CVodeSetMaxHnilWarns(solver->memory, -1);
  return solver;
}

/* Runs from the time 0, and fills a row of `out` for each of the times. It returns 0 on success. */
int solver_run(Solver *solver, const double *start, double relative, double absolute,
               const double *times, size_t count, double *out) {
  size_t size = solver->equations.size;
  double reached;
  memcpy(NV_DATA_S(solver->states), start, size * sizeof(double));
  CVodeReInit(solver->memory, 0, solver->states);
  CVodeSStolerances(solver->memory, relative, absolute);
  for (size_t row = 0; row < count; row++) {
    int status = CVode(solver->memory, times[row], solver->states, &reached, CV_NORMAL);
    if (status < 0) return status;
    memcpy(out + row * size, NV_DATA_S(solver->states), size * sizeof(double));
  }
  return 0;
}

void solver_free(Solver *solver) {
  CVodeFree(&solver->memory);
  SUNLinSolFree(solver->linear);
  SUNMatDestroy(solver->matrix);
  N_VDestroy(solver->states);
  SUNContext_Free(&solver->context);
  free(solver);
}
