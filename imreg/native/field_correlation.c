/* Two fields of vectors correlated at every shift, and the few figures that the measure needs of that.

   A vector counts as a complex number, so the sum of the dot products at a shift is the real part of a complex
   correlation. It wraps around a period of `rows` by `columns`, to which the fields are padded with zeros.

   Memory is slower here than arithmetic. So only the reference's spectrum is ever stored: the other field goes to its
   spectrum and back within one buffer of tiles, and the correlation is summed up as it appears. */

#include "fourier.h"

enum {
    ENERGY_RADIUS = 2, /* of the square over which a field's local energy is averaged */
    ENERGY_SIDE = 2 * ENERGY_RADIUS + 1,
    CELLS = 12,      /* along each side of the grid over which a spread is counted */
    MOST_LANES = 16, /* a spectrum has room for whole tiles of this side, whatever the processor */
    RINGS = 3,
};

/* The figures of one comparison, as `Sums` in field_correlation.py describes them. */
enum { PRODUCT, ENERGY, SHARED_ENERGY, AGREEING, DETAILED, MEAN_SQUARE, HIGHEST, FIGURES = HIGHEST + RINGS };

/* The rows of numbers that a workspace has: the last few of a field's energy, and one each of the others. */
enum { ENERGY_SUMS = ENERGY_SIDE, LOCAL_ENERGY, PRODUCTS, DETAILS, SHARED_ENERGIES, LINES };

typedef struct {
    int height, width;
    Fourier down, across;
    float *lines;
} Workspace;

static size_t rounded_up(size_t count, size_t unit) { return (count + unit - 1) / unit * unit; }

static size_t line_size(int width) { return (size_t)width + 2 * ENERGY_RADIUS; }

static float *line(const Workspace *work, int index) {
    return work->lines + index * line_size(work->width) + ENERGY_RADIUS;
}

/* From one band of tiles to the next. */
static size_t band_size(const Workspace *work) { return rounded_up(work->across.length, LANES); }

/* In floats. */
static size_t spectrum_size(int rows, int columns) {
    return 2 * rounded_up(rows, MOST_LANES) * rounded_up(columns, MOST_LANES);
}

static Workspace open_workspace(int height, int width, int rows, int columns) {
    float *lines = allocate(LINES * line_size(width), sizeof *lines);
    return (Workspace){height, width, open_fourier(rows), open_fourier(columns), lines};
}

static bool is_open(const Workspace *work) { return work->down.memory && work->across.memory && work->lines; }

static void close_workspace(Workspace *work) {
    free(work->down.memory);
    free(work->across.memory);
    free(work->lines);
}

/* Beyond an image's edge, its pixels are mirrored about the last one. */
static inline int reflected(int index, int size) {
    const int inside = abs(index < size ? index : 2 * (size - 1) - index);
    return inside < size ? inside : 0;
}

/* Keep the squared lengths of row `y`, and return their sum. */
static float write_energy(const Workspace *work, const float *field, int y) {
    const size_t width = work->width;
    const float *row = field + 2 * width * y;
    float *energy = line(work, y % ENERGY_SIDE);
    float total = 0;
#pragma omp simd reduction(+ : total)
    for (size_t x = 0; x < width; x++) {
        energy[x] = row[2 * x] * row[2 * x] + row[2 * x + 1] * row[2 * x + 1];
        total += energy[x];
    }
    return total;
}

/* Row `y` of the squared lengths, averaged over a square. Ask for the rows in order: the results then add up to the
   field's energy. */
static double write_local_energy(const Workspace *work, const float *field, int y, float *restrict means) {
    const int width = work->width;
    double total = 0;
    for (int next = y == 0 ? 0 : y + ENERGY_RADIUS; next <= y + ENERGY_RADIUS && next < work->height; next++)
        total += write_energy(work, field, next);

    const float *rows[ENERGY_SIDE];
    for (int k = 0; k < ENERGY_SIDE; k++)
        rows[k] = line(work, reflected(y + k - ENERGY_RADIUS, work->height) % ENERGY_SIDE);
    float *sums = line(work, ENERGY_SUMS);
#pragma omp simd
    for (int x = 0; x < width; x++) sums[x] = rows[0][x] + rows[1][x] + rows[2][x] + rows[3][x] + rows[4][x];
    for (int k = 1; k <= ENERGY_RADIUS; k++) {
        sums[-k] = sums[reflected(-k, width)];
        sums[width - 1 + k] = sums[reflected(width - 1 + k, width)];
    }
    const float share = 1.0f / (ENERGY_SIDE * ENERGY_SIDE);
    for (int x = 0; x < width; x++)
        means[x] = (sums[x - 2] + sums[x - 1] + sums[x] + sums[x + 1] + sums[x + 2]) * share;
    return total;
}

/* Put the field's columns from `left` on into `work->down`, with zeros beyond the field. */
static void load_strip(Workspace *work, const float *field, int left) {
    const int columns = min_int(work->width - left, LANES);
    const int rows = columns > 0 ? work->height : 0;
    const Ints is_inside = lane_numbers() < columns;
    const size_t size = 2 * (size_t)work->height * work->width;
    Complexes *strip = work->down.values;
    for (int y = 0; y < rows; y++) {
        const size_t start = 2 * ((size_t)y * work->width + left);
        const float *from = field + start;
        float last[2 * LANES];
        if (start + 2 * LANES > size) { /* whole vectors would reach past the field's end */
            memset(last, 0, sizeof last);
            from = memcpy(last, from, 2 * columns * sizeof *from);
        }
        const Floats first = load_floats(from);
        const Floats second = load_floats(from + LANES);
        strip[y].real = choose(is_inside, every_other(first, second, 0), broadcast(0));
        strip[y].imaginary = choose(is_inside, every_other(first, second, 1), broadcast(0));
    }
    memset(strip + rows, 0, (work->down.length - rows) * sizeof *strip);
}

/* The first half of the way to the spectrum. */
static void transform_columns(Workspace *work, const float *field, Complexes *tiles) {
    for (int left = 0; left < work->across.length; left += LANES) {
        load_strip(work, field, left);
        transform(&work->down);
        store_tiles(&work->down, tiles + left, band_size(work));
    }
}

static void write_spectrum(Workspace *work, const float *field, Complexes *tiles) {
    transform_columns(work, field, tiles);
    for (int top = 0; top < work->down.length; top += LANES, tiles += band_size(work)) {
        load_tiles(&work->across, tiles, LANES);
        transform(&work->across);
        memcpy(tiles, work->across.values, work->across.length * sizeof *tiles);
    }
}

KERNEL int prepare_reference(const float *fields, int count, int height, int width, int rows, int columns,
                             float *spectra, float *local_energies, double *energies) {
    Workspace work = open_workspace(height, width, rows, columns);
    const bool has_room = is_open(&work);
    for (int i = 0; has_room && i < count; i++) {
        const float *field = fields + 2 * (size_t)height * width * i;
        energies[i] = 0;
        for (int y = 0; y < height; y++, local_energies += width)
            energies[i] += write_local_energy(&work, field, y, local_energies);
        write_spectrum(&work, field, (Complexes *)(spectra + spectrum_size(rows, columns) * i));
    }
    close_workspace(&work);
    return has_room ? OK : OUT_OF_MEMORY;
}

/* Of an image's sums over the cells of a grid. */
typedef struct {
    double total, squares;
} Spread;

static int cell_edge(int cell, int side) { return (int)rint(cell * ((double)side / CELLS)); }

/* Add a row of cells, given the sums down its columns of pixels. */
static void add_cells(Spread *spread, const float *column_sums, int width) {
    int x = 0;
    for (int cell = 0; cell < CELLS; cell++) {
        double sum = 0;
        for (const int end = cell_edge(cell + 1, width); x < end; x++) sum += column_sums[x];
        spread->total += sum;
        spread->squares += sum * sum;
    }
}

/* Over how many cells the sum is spread: the participation ratio. */
static double cells_occupied(Spread spread) {
    return spread.squares > 0 ? spread.total * spread.total / spread.squares : 0;
}

/* The figures that need no shift. */
static void compare_in_place(const Workspace *work, const float *reference, const float *reference_energy,
                             const float *field, double *figures) {
    const size_t width = work->width;
    float *energy = line(work, LOCAL_ENERGY);
    float *products = line(work, PRODUCTS);
    float *details = line(work, DETAILS);
    float *shared_energies = line(work, SHARED_ENERGIES);
    Spread agreeing = {0}, detailed = {0}, shared = {0};
    figures[ENERGY] = 0;
    for (int cell = 0; cell < CELLS; cell++) {
        for (int index = PRODUCTS; index <= SHARED_ENERGIES; index++)
            memset(line(work, index), 0, width * sizeof(float));
        for (int y = cell_edge(cell, work->height); y < cell_edge(cell + 1, work->height); y++) {
            figures[ENERGY] += write_local_energy(work, field, y, energy);
            const float *ours = reference + 2 * width * y;
            const float *theirs = field + 2 * width * y;
#pragma omp simd
            for (size_t x = 0; x < width; x++) {
                const float shared_energy = reference_energy[width * y + x] * energy[x];
                products[x] += ours[2 * x] * theirs[2 * x] + ours[2 * x + 1] * theirs[2 * x + 1];
                details[x] += sqrtf(shared_energy);
                shared_energies[x] += shared_energy;
            }
        }
        add_cells(&agreeing, products, work->width);
        add_cells(&detailed, details, work->width);
        add_cells(&shared, shared_energies, work->width);
    }
    figures[PRODUCT] = agreeing.total;
    figures[SHARED_ENERGY] = shared.total;
    figures[AGREEING] = cells_occupied(agreeing);
    figures[DETAILED] = cells_occupied(detailed);
}

/* Finish each band of the spectrum, multiply it by the reference's, and take it half of the way back. The forward
   transform serves for that too, since it is given the cross spectrum's conjugate and only a real part is wanted. */
static void correlate_rows(Workspace *work, const Complexes *reference, Complexes *tiles) {
    for (int top = 0; top < work->down.length; top += LANES) {
        load_tiles(&work->across, tiles, LANES);
        transform(&work->across);
        Complexes *values = work->across.values;
        for (int x = 0; x < work->across.length; x++) {
            const Floats real = reference[x].real * values[x].real + reference[x].imaginary * values[x].imaginary;
            values[x].imaginary = reference[x].real * values[x].imaginary - reference[x].imaginary * values[x].real;
            values[x].real = real;
        }
        transform(&work->across);
        store_tiles(&work->across, tiles, LANES);
        reference += band_size(work);
        tiles += band_size(work);
    }
}

/* Take each strip the rest of the way back, and sum it up. */
static void survey_shifts(Workspace *work, const Complexes *tiles, float sign, int peak_radius, int nearby_radius,
                          double *figures) {
    const int rows = work->down.length;
    const int columns = work->across.length;
    const float scale = sign / ((float)rows * columns);
    const float reaches[RINGS] = {peak_radius + 1, nearby_radius, INFINITY};
    Floats highest[RINGS] = {0};
    double squares = 0;
    for (int left = 0; left < columns; left += LANES) {
        load_tiles(&work->down, tiles + left, band_size(work));
        transform(&work->down);
        const Floats x = as_floats(lane_numbers() + left);
        const Floats across = smaller(x, (float)columns - x);
        Floats strip_squares = {0};
        for (int y = 0; y < rows; y++) {
            const Floats sums = work->down.values[y].real * scale;
            const Floats distance = larger(across, broadcast(min_int(y, rows - y)));
            const Floats wrong = choose(distance > (float)peak_radius, sums, broadcast(0));
            strip_squares += sums * sums;
            for (int ring = 0; ring < RINGS; ring++)
                highest[ring] = larger(choose(distance <= reaches[ring], wrong, broadcast(0)), highest[ring]);
        }
        squares += sum_of_lanes(strip_squares);
    }
    figures[MEAN_SQUARE] = squares / rows / columns;
    for (int ring = 0; ring < RINGS; ring++) {
        float most = 0;
        for (int lane = 0; lane < LANES; lane++) most = highest[ring][lane] > most ? highest[ring][lane] : most;
        figures[HIGHEST + ring] = most;
    }
}

KERNEL int correlate_fields(const float *references, const float *spectra, const float *local_energies,
                            const float *fields, int count, int height, int width, int rows, int columns,
                            int first_signed, int peak_radius, int nearby_radius, double *figures) {
    Workspace work = open_workspace(height, width, rows, columns);
    void *room = malloc(spectrum_size(rows, columns) * sizeof(float) + sizeof(Complexes));
    const bool has_room = is_open(&work) && room;
    const size_t area = (size_t)height * width;
    for (int i = 0; has_room && i < count; i++, figures += FIGURES) {
        const float *field = fields + 2 * area * i;
        compare_in_place(&work, references + 2 * area * i, local_energies + area * i, field, figures);
        const float sign = i >= first_signed && figures[PRODUCT] < 0 ? -1 : 1;
        figures[PRODUCT] *= sign;

        Complexes *tiles = aligned(room);
        transform_columns(&work, field, tiles);
        correlate_rows(&work, (const Complexes *)(spectra + spectrum_size(rows, columns) * i), tiles);
        survey_shifts(&work, tiles, sign, peak_radius, nearby_radius, figures);
    }
    free(room);
    close_workspace(&work);
    return has_room ? OK : OUT_OF_MEMORY;
}
