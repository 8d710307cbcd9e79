/* The normal equations of a planar model, which has at most eight parameters. */

#ifndef IMREG_NORMAL_EQUATIONS_H
#define IMREG_NORMAL_EQUATIONS_H

enum { MOST_PARAMETERS = 8 };

typedef struct {
    double matrix[MOST_PARAMETERS][MOST_PARAMETERS]; /* symmetric; only the upper triangle is read */
    double vector[MOST_PARAMETERS];
} NormalEquations;

/* Solve for the first `size` parameters, with `ridge` added to the diagonal. The matrix is then positive definite, so
   Gaussian elimination needs no pivoting. */
static inline void solve_normal_equations(NormalEquations system, int size, double ridge, double *solution) {
    for (int pivot = 0; pivot < size; pivot++) {
        system.matrix[pivot][pivot] += ridge;
        for (int row = pivot + 1; row < size; row++) {
            const double factor = system.matrix[pivot][row] / system.matrix[pivot][pivot];
            for (int column = row; column < size; column++)
                system.matrix[row][column] -= factor * system.matrix[pivot][column];
            system.vector[row] -= factor * system.vector[pivot];
        }
    }
    for (int row = size - 1; row >= 0; row--) {
        double rest = system.vector[row];
        for (int column = row + 1; column < size; column++) rest -= system.matrix[row][column] * solution[column];
        solution[row] = rest / system.matrix[row][row];
    }
}

#endif
