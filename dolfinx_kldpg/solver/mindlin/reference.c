// The cell work of `ShearKernel`. `blocks.py` says how its matrices are given.

#include "../../condensation/lanes.h"

enum { RIGID = 3 };

// The last two are places among a cell's numbers, and among the rows of the tables.
typedef struct {
  int64_t row, column, outer, inner, rows, mix, tables;
} Block;
typedef struct {
  int64_t row, column, number;
} Entry;

// The operators on the pulled-back unknowns y, or on the tests beyond P¹.
enum {
  RESIDUAL,       // From y to the residuals of the laws that M cannot cancel,
  RESIDUAL_GRAM,  // and the products of those.
  DIRECT,         // From y to the work on all tests, but for that of M.
  MOMENTS,        // From y to −M, in a basis that is orthonormal in the energy.
  ON_MOMENTS,     // From the tests to their work on that basis.
  TEST_GRAM,      // Only its upper triangle counts.
  ENERGIES,  // From y to the interior, scaled as an energy.
  FIELDS,
  NUM_OPERATORS
};

// `reference.py` lists these in this order. The first `num_dofs` of y are no forces.
typedef struct {
  int64_t ni, size, num_dofs, num_pulled, num_tests, num_moments, num_residuals, num_fields;
  int64_t num_numbers, num_entries, num_blocks[NUM_OPERATORS];
  const Entry *pull_back;
  const Block *blocks[NUM_OPERATORS];
  const double *numbers, *values;  // Three quarters of the tables are zeros. So these are their
  const int32_t *columns, *starts;  // compressed sparse rows.
  const double *rigid_mass;
  double *whiten_tests, *whiten_interior, *interior_response;  // The first two are packed.
} Kernel;

// matrix += an operator, where the matrix has rows `stride` apart.
static void add_operator(Vector *matrix, int64_t stride, const Kernel *k, int which,
                         const Vector *numbers) {
  const int32_t *columns = k->columns;
  const double *values = k->values;
  for (const Block *b = k->blocks[which]; b < k->blocks[which] + k->num_blocks[which]; b++)
    for (int64_t a = 0; a < b->outer; a++)
      for (int64_t i = 0; i < b->rows; i++) {
        Vector *row = matrix + (b->row + a * b->rows + i) * stride + b->column;
        for (int64_t j = 0; j < b->inner; j++) {
          const int32_t *start = k->starts + b->tables + j * b->rows + i;
          const Vector factor = numbers[b->mix + a * b->inner + j];
          for (int32_t e = start[0], end = start[1]; e < end; e++)
            row[columns[e]] += values[e] * factor;
        }
      }
}

// y += sign × an operator, or its transpose, times x.
static void apply(Vector *y, double sign, const Kernel *k, int which, int transpose,
                  const Vector *x, const Vector *numbers, Vector *space) {
  for (const Block *b = k->blocks[which]; b < k->blocks[which] + k->num_blocks[which]; b++) {
    const int32_t *starts = k->starts + b->tables, *columns = k->columns;
    const int64_t count = b->inner * b->rows;
    const double *values = k->values;
    const Vector *mix = numbers + b->mix;
    Vector *room = space, *parts = zeros(&room, count);
    if (transpose) {
      for (int64_t a = 0; a < b->outer; a++)
        add_mixed(parts, b->rows, sign, (Matrix){mix + a * b->inner, b->inner, 1},
                  x + b->row + a * b->rows, 0, b->rows);
      for (int64_t i = 0; i < count; i++) {
        const Vector part = parts[i];
        for (int32_t e = starts[i], end = starts[i + 1]; e < end; e++)
          y[b->column + columns[e]] += values[e] * part;
      }
    } else {
      for (int64_t i = 0; i < count; i++) {
        Vector sum = {0};
        for (int32_t e = starts[i]; e < starts[i + 1]; e++)
          sum += values[e] * x[b->column + columns[e]];
        parts[i] = sum;
      }
      add_mixed(y + b->row, b->rows, sign, (Matrix){mix, b->outer, b->inner}, parts, b->rows,
                b->rows);
    }
  }
}

// Each of the rows (count, y) of a matrix, as a row (count, stride) over the cell's own unknowns.
static void add_pushed(Vector *result, int64_t stride, const Vector *rows, int64_t count,
                       int64_t width, const Kernel *k, const Vector *numbers) {
  for (int64_t i = 0; i < count; i++)
    for (const Entry *e = k->pull_back; e < k->pull_back + k->num_entries; e++)
      if (e->row < width)
        result[i * stride + e->column] += numbers[e->number] * rows[i * width + e->row];
}

// y += sign × L x or Lᵀ x, for a packed lower triangle.
static void add_packed(Vector *y, double sign, const Vector *L, int64_t n, int transpose,
                       const Vector *x) {
  for (int64_t i = 0; i < n; L += ++i) {
    Vector sum = {0}, factor = sign * x[i];
    if (transpose)
      for (int64_t j = 0; j <= i; j++) y[j] += L[j] * factor;
    else
      add_dot(&sum, L, x, i + 1);
    y[i] += sign * sum;
  }
}

// Keep the lower triangle of a matrix, which this overwrites.
static void scatter_packed(double *array, int64_t n, const int64_t *rows, Vector *L) {
  for (int64_t i = 0, next = 0; i < n; i++)
    for (int64_t j = 0; j <= i; j++) L[next++] = L[i * n + j];
  scatter(array, n * (n + 1) / 2, rows, L);
}

// Factorize the classes from `start` to `stop`, and write their matrices over the traces. Returns
// whether all were definite. `work_space` must hold a cell's numbers and twelve square matrices of
// vectors, over all unknowns, pulled back or not, or over all tests if those are more.
int64_t condense(const void *kernel, int64_t start, int64_t stop, double *matrices,
                 double *work_space) {
  const Kernel *k = kernel;
  const int64_t ni = k->ni, size = k->size, nd = k->num_dofs, ny = k->num_pulled;
  const int64_t nt = k->num_tests, nm = k->num_moments, beyond = nt - RIGID;
  const int64_t n = ni + size, nx = n - RIGID;

  for (int64_t first = start; first < stop; first += LANES) {
    int64_t own[LANES], places[LANES];  // Spare lanes repeat the last class.
    for (int lane = 0; lane < LANES; lane++)
      own[lane] = least(first + lane, stop - 1), places[lane] = own[lane] - start;
    Vector *space = (Vector *)aligned(work_space);
    const Vector *numbers = gathered(&space, k->numbers, k->num_numbers, own);
    const Vector *rigid_mass = gathered(&space, k->rigid_mass, 1, own);
    Vector *matrix = zeros(&space, n * n), *const reused = space;

    Vector *laws = zeros(&space, nd * nd), *half = zeros(&space, nd * nx);
    add_operator(laws, nd, k, RESIDUAL_GRAM, numbers);
    add_pushed(half, nx, laws, nd, nd, k, numbers);
    for (const Entry *e = k->pull_back; e < k->pull_back + k->num_entries; e++)
      for (int64_t j = e->column; j < nx && e->row < nd; j++)
        matrix[e->column * n + j] += numbers[e->number] * half[e->row * nx + j];

    space = reused;
    Vector *work = zeros(&space, nt * ny), *pushed = zeros(&space, nt * nx);
    Vector *moments = zeros(&space, nm * nd), *tested = zeros(&space, nm * beyond);
    Vector *gram = zeros(&space, beyond * beyond), *whiten = zeros(&space, beyond * beyond);
    add_operator(work, ny, k, DIRECT, numbers);
    add_operator(moments, nd, k, MOMENTS, numbers);
    add_operator(tested, beyond, k, ON_MOMENTS, numbers);
    add_operator(gram, beyond, k, TEST_GRAM, numbers);
    const View on_moments = {tested, 1, beyond};
    add_product(work + RIGID * ny, ny, -1, on_moments, (View){moments, nd, 1}, beyond, nd, nm, 0);
    add_product(gram, beyond, 1, on_moments, (View){tested, beyond, 1}, beyond, beyond, nm, 1);
    add_pushed(pushed, nx, work, nt, ny, k, numbers);
    if (!inverse_cholesky(whiten, gram, beyond, beyond)) return 0;
    Vector *rows = memset(work, 0, beyond * nx * sizeof(Vector));  // y is no shorter than x.
    add_lower_product(rows, nx, whiten, (View){pushed + RIGID * nx, nx, 1}, beyond, nx);
    add_product(matrix, n, 1, (View){rows, 1, nx}, (View){rows, nx, 1}, nx, nx, beyond, 1);
    for (int64_t j = 0; j < RIGID; j++) {
      for (int64_t i = 0; i < nx; i++) matrix[i * n + nx + j] = pushed[j * nx + i];
      matrix[(nx + j) * (n + 1)] = -*rigid_mass;
    }
    scatter_packed(k->whiten_tests, beyond, own, whiten);

    space = reused;
    Vector *inner = zeros(&space, ni * ni), *response = zeros(&space, ni * size);
    Vector *condensed = space, *traces = matrix + ni * (n + 1);
    if (!inverse_cholesky(inner, matrix, n, ni)) return 0;
    add_lower_product(response, size, inner, (View){matrix + ni, n, 1}, ni, size);
    add_product(traces, n, -1, (View){response, 1, size}, (View){response, size, 1}, size, size, ni,
                1);
    for (int64_t i = 0; i < size; i++)
      for (int64_t j = i; j < size; j++)
        condensed[i * size + j] = condensed[j * size + i] = traces[i * n + j];
    scatter_packed(k->whiten_interior, ni, own, inner);
    scatter(k->interior_response, ni * size, own, response);
    scatter(matrices, size * size, places, condensed);
  }
  return 1;
}

// The classes of the lanes' cells, from `first` on.
static void find_classes(int64_t *own, int64_t first, int64_t cells, const int64_t *classes) {
  for (int lane = 0; lane < LANES; lane++) own[lane] = classes[least(first + lane, cells - 1)];
}

// Their rows in arrays (cases, cells, ...).
static void find_rows(int64_t *rows, int64_t first, int64_t cells, int64_t load_case) {
  for (int lane = 0; lane < LANES; lane++)
    rows[lane] = load_case * cells + least(first + lane, cells - 1);
}

// y, from the unknowns x: the interior and then the traces.
static Vector *pulled_back(Vector **space, const Kernel *k, const Vector *x,
                           const Vector *numbers) {
  Vector *y = zeros(space, k->num_pulled);
  for (const Entry *e = k->pull_back; e < k->pull_back + k->num_entries; e++)
    y[e->row] += numbers[e->number] * x[e->column];
  return y;
}

// Fill the arrays of a `CellState`.
void evaluate(const void *kernel, int64_t cases, int64_t cells, const int64_t *classes,
              const double *interior, const double *traces, const double *work,
              double *interior_gradient, double *trace_gradient, double *work_gradient,
              double *squared_residual, double *energy, double *work_space) {
  const Kernel *k = kernel;
  const int64_t ni = k->ni, nx = ni + k->size - RIGID, nt = k->num_tests, beyond = nt - RIGID;
  for (int64_t first = 0; first < cells; first += LANES) {
    int64_t own[LANES], rows[LANES];
    find_classes(own, first, cells, classes);
    Vector *kept = (Vector *)aligned(work_space);
    const Vector *numbers = gathered(&kept, k->numbers, k->num_numbers, own);
    const Vector *whiten = gathered(&kept, k->whiten_tests, beyond * (beyond + 1) / 2, own);
    const Vector *rigid_mass = gathered(&kept, k->rigid_mass, 1, own);
    for (int64_t load_case = 0; load_case < cases; load_case++) {
      find_rows(rows, first, cells, load_case);
      Vector *space = kept, *x = gathered(&space, interior, ni, rows);
      gathered(&space, traces, k->size, rows);
      Vector *on_tests = gathered(&space, work, nt, rows), *y = pulled_back(&space, k, x, numbers);
      Vector *laws = zeros(&space, k->num_residuals), *residual = zeros(&space, beyond);
      Vector *energies = zeros(&space, k->num_moments + ni), *more = zeros(&space, k->num_moments);
      Vector *riesz = zeros(&space, nt), *by_y = zeros(&space, k->num_pulled);
      Vector *by_x = zeros(&space, nx + RIGID), *square = zeros(&space, 1);

      apply(laws, 1, k, RESIDUAL, 0, y, numbers, space);
      apply(energies, 1, k, MOMENTS, 0, y, numbers, space);
      apply(energies + k->num_moments, 1, k, ENERGIES, 0, y, numbers, space);
      apply(on_tests, 1, k, DIRECT, 0, y, numbers, space);
      apply(on_tests + RIGID, -1, k, ON_MOMENTS, 1, energies, numbers, space);
      add_packed(residual, 1, whiten, beyond, 0, on_tests + RIGID);
      add_packed(riesz + RIGID, 1, whiten, beyond, 1, residual);
      add_dot(square, laws, laws, k->num_residuals);
      add_dot(square, residual, residual, beyond);
      for (int64_t j = 0; j < RIGID; j++) {
        riesz[j] = x[nx + j];
        by_x[nx + j] = on_tests[j] - *rigid_mass * riesz[j];
        *square += *rigid_mass * riesz[j] * riesz[j];
      }

      apply(more, 1, k, ON_MOMENTS, 0, riesz + RIGID, numbers, space);
      for (int64_t i = 0; i < k->num_moments; i++) energies[i] += more[i];
      apply(by_y, 1, k, RESIDUAL, 1, laws, numbers, space);
      apply(by_y, 1, k, DIRECT, 1, riesz, numbers, space);
      apply(by_y, -1, k, MOMENTS, 1, more, numbers, space);
      add_pushed(by_x, 0, by_y, 1, k->num_pulled, k, numbers);

      scatter(interior_gradient, ni, rows, by_x);
      scatter(trace_gradient, k->size, rows, by_x + ni);
      scatter(work_gradient, nt, rows, riesz);
      scatter(squared_residual, 1, rows, square);
      scatter(energy, k->num_moments + ni, rows, energies);
    }
  }
}

// `eliminate`, if `forward`, or else `substitute`, which leaves `trace_result` alone.
void through_interior(const void *kernel, int64_t cases, int64_t cells, const int64_t *classes,
                      const double *interior, const double *traces, int64_t forward,
                      double *interior_result, double *trace_result, double *work_space) {
  const Kernel *k = kernel;
  const int64_t ni = k->ni, size = k->size;
  for (int64_t first = 0; first < cells; first += LANES) {
    int64_t own[LANES], rows[LANES];
    find_classes(own, first, cells, classes);
    Vector *kept = (Vector *)aligned(work_space);
    const Vector *whiten = gathered(&kept, k->whiten_interior, ni * (ni + 1) / 2, own);
    const Matrix response = {gathered(&kept, k->interior_response, ni * size, own), ni, size};
    for (int64_t load_case = 0; load_case < cases; load_case++) {
      find_rows(rows, first, cells, load_case);
      Vector *space = kept, *inside = gathered(&space, interior, ni, rows);
      Vector *outside = gathered(&space, traces, size, rows), *result = zeros(&space, ni);
      if (forward) {
        add_packed(result, 1, whiten, ni, 0, inside);
        add_matrix_transposed(outside, -1, response, result);
        scatter(trace_result, size, rows, outside);
      } else {
        add_matrix(inside, 1, response, outside);
        add_packed(result, -1, whiten, ni, 1, inside);
      }
      scatter(interior_result, ni, rows, result);
    }
  }
}

// Apply the operator `FIELDS`.
void fields(const void *kernel, int64_t cases, int64_t cells, const int64_t *classes,
            const double *interior, const double *traces, double *values, double *work_space) {
  const Kernel *k = kernel;
  for (int64_t first = 0; first < cells; first += LANES) {
    int64_t own[LANES], rows[LANES];
    find_classes(own, first, cells, classes);
    Vector *kept = (Vector *)aligned(work_space);
    const Vector *numbers = gathered(&kept, k->numbers, k->num_numbers, own);
    for (int64_t load_case = 0; load_case < cases; load_case++) {
      find_rows(rows, first, cells, load_case);
      Vector *space = kept, *x = gathered(&space, interior, k->ni, rows);
      gathered(&space, traces, k->size, rows);
      Vector *y = pulled_back(&space, k, x, numbers), *result = zeros(&space, k->num_fields);
      apply(result, 1, k, FIELDS, 0, y, numbers, space);
      scatter(values, k->num_fields, rows, result);
    }
  }
}
