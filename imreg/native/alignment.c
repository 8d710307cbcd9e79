/* Inverse compositional Gauss-Newton alignment of one template, from many starts.

   The scene is sampled on the template's grid and filtered, which takes off its offset. The values that count are the
   *features*. They are explained as a gain times the template's own, plus a step along each steepest-descent image.
   Those images and the template are the *columns*, and are prepared once. The robust weights are per block of
   features, after Baker and Matthews, so the normal matrix is a weighted sum of the blocks' prepared ones. */

#include <math.h>
#include <string.h>

#include "band_pass.h"
#include "core.h"
#include "increments.h"
#include "lanes.h"
#include "normal_equations.h"
#include "warping.h"

enum { MOST_COLUMNS = MOST_PARAMETERS + 1, MOST_BLOCKS = 64 };

/* A block's misfit is relative to its energy plus this fraction of the mean, so that a blank block is no outlier. */
static const float BLANK_ENERGY = 0.3f;
/* The scale of the Cauchy loss is a multiple of the misfit that this share of the template's contrast stays under. */
static const float USUAL_SHARE = 0.4f;
static const float LOSS_SCALE = 3.0f;
static const float LEAST_LOSS_SCALE = 0.02f; /* in a perfect copy, small differences are no outliers */
static const int REWEIGHTINGS = 2;

static const float LEAST_GAIN = 1e-3f;         /* an inverted copy is no copy */
static const float TRUSTED_CORRELATION = 0.5f; /* below it the gain is underestimated, so the step is shortened */
static const double LONGEST_STEP = 2.0;        /* grid pixels at the rim; further, the gradients predict nothing */
static const double SETTLED_DROP = 0.02;       /* the fraction of the misfit that a step must promise to remove */

static const double MOST_SPACING = 1.4; /* scene pixels between samples; a finer scene is averaged, against aliasing */
static const double MOST_DRIFT = 0.4;   /* of the grid's radius; the margin of the part that is averaged */
static const int MOST_REDUCTION = 2048; /* the sum of such a square still fits in 31 bits */

/* The template's grid, and how an image on it becomes features. */
typedef struct {
    int width;
    int height;
    bool is_band_passed; /* otherwise the filter takes the differences between neighbouring pixels */
    const float *mask;
    int blocks;
    int block_length;
    const int32_t *order; /* (blocks, block_length): where each feature lies among the filtered values */
    int columns;          /* one for each parameter, and last the template */
} Grid;

typedef struct {
    const float *columns;  /* (blocks, columns, block_length) */
    const float *normals;  /* (blocks, columns, columns) */
    const float *energies; /* of the template in each block */
    float mean_energy;
} Template;

typedef struct {
    int steps;
    const float *least_correlations; /* for each step; a start that falls below is given up */
    double damping;
    double settled_step;
    float noise_energy; /* added to the scene's, so that a blank does not correlate */
} Schedule;

/* The scene against the template at one pose. From Python, the arrays go on with those of the further starts. */
typedef struct {
    const bool *is_shown; /* for each block */
    float *products;      /* (blocks, columns) of the features with the columns */
    float *energies;      /* of each block's features */
    float *weights;
    float *gain;
    float *correlation;
} Comparison;

typedef struct {
    Grid grid;
    BandPass band;
    float *xs, *ys; /* the grid's pixels, from -1 to 1 along its longer side */
    float *samples;
    float *filtered; /* two images, and a zero that fills up the blocks */
    float *features;
} Workspace;

static double radius_of(Grid grid) { return max_int(grid.width, grid.height) / 2.0; }

static void close_workspace(Workspace *work) {
    free(work->xs);
    free(work->band.room);
}

static bool open_workspace(Workspace *work, Grid grid) {
    const size_t area = (size_t)grid.width * grid.height;
    *work = (Workspace){.grid = grid};
    work->xs = allocate(5 * area + 1 + (size_t)grid.blocks * grid.block_length, sizeof(float));
    if (!work->xs || (grid.is_band_passed && !open_band_pass(&work->band, grid.mask, grid.width, grid.height))) {
        close_workspace(work);
        return false;
    }
    work->ys = work->xs + area;
    work->samples = work->ys + area;
    work->filtered = work->samples + area;
    work->features = work->filtered + 2 * area + 1;
    const float pixel = 1 / radius_of(grid);
    for (int y = 0; y < grid.height; y++) {
        for (int x = 0; x < grid.width; x++) {
            work->xs[y * grid.width + x] = (x - (grid.width - 1) / 2.0f) * pixel;
            work->ys[y * grid.width + x] = (y - (grid.height - 1) / 2.0f) * pixel;
        }
    }
    return true;
}

/* Each value's difference to the one that lies `stride` further on. */
static void differences(const float *values, int count, int stride, float *restrict result) {
    for (int i = 0; i + stride < count; i++) result[i] = values[i + stride] - values[i];
}

static void extract_features(const Workspace *work, const float *image) {
    const Grid grid = work->grid;
    const int area = grid.width * grid.height;
    if (grid.is_band_passed) {
        band_pass(&work->band, image, work->filtered);
    } else {
        differences(image, area, 1, work->filtered);
        differences(image, area, grid.width, work->filtered + area);
    }
    float *restrict features = work->features;
    for (int i = 0; i < grid.blocks * grid.block_length; i++) features[i] = work->filtered[grid.order[i]];
}

/* The products of one block of features with its columns. They run side by side, so that no sum waits for another. */
ALWAYS_INLINE void multiply_columns(const float *features, const float *columns, int count, int length,
                                    float *products) {
    Floats sums[MOST_COLUMNS] = {{0}};
    for (int i = 0; i < length; i += LANES) {
        const Floats values = load_floats(features + i);
        for (int column = 0; column < count; column++)
            sums[column] += values * load_floats(columns + column * length + i);
    }
    for (int column = 0; column < count; column++) products[column] = sum_of_lanes(sums[column]);
}

static void block_products(Grid grid, const float *features, const float *columns, float *products) {
    if (grid.columns == MOST_COLUMNS) /* as constants, the commonest counts keep their sums in registers */
        multiply_columns(features, columns, MOST_COLUMNS, grid.block_length, products);
    else if (grid.columns == 7)
        multiply_columns(features, columns, 7, grid.block_length, products);
    else
        multiply_columns(features, columns, grid.columns, grid.block_length, products);
}

/* The least of the values such that those up to it hold this share of the weights. */
static float weighted_quantile(const float *values, const float *weights, int count, float share) {
    float total = 0;
    for (int i = 0; i < count; i++) total += weights[i];
    float quantile = INFINITY;
    for (int candidate = 0; candidate < count; candidate++) {
        float held = 0;
#pragma omp simd reduction(+ : held)
        for (int i = 0; i < count; i++) held += weights[i] * (values[i] <= values[candidate]);
        if (held >= share * total && values[candidate] < quantile) quantile = values[candidate];
    }
    return quantile;
}

/* Weigh each block by Cauchy's function of its misfit, in turn with fitting the gain. */
static void weigh_blocks(Grid grid, const Template *template, float noise_energy, const Comparison *seen) {
    const float *own = template->energies;
    float shared[MOST_BLOCKS], contrasts[MOST_BLOCKS], misfits[MOST_BLOCKS];
    for (int block = 0; block < grid.blocks; block++) {
        shared[block] = seen->products[(block + 1) * grid.columns - 1];
        seen->weights[block] = seen->is_shown[block];
        contrasts[block] = seen->is_shown[block] * sqrtf(own[block]);
    }
    for (int round = 0; round < REWEIGHTINGS; round++) {
        const float own_energy = dot_product(seen->weights, own, grid.blocks) + 1e-12f;
        const float gain = within(dot_product(seen->weights, shared, grid.blocks) / own_energy, LEAST_GAIN, INFINITY);
        *seen->gain = gain;
        if (grid.blocks == 1) break; /* it has no others to be weighed against */
        for (int block = 0; block < grid.blocks; block++) {
            const float residual = seen->energies[block] / (gain * gain) - 2 * shared[block] / gain + own[block];
            misfits[block] = residual / (own[block] + BLANK_ENERGY * template->mean_energy + 1e-12f);
        }
        const float usual = weighted_quantile(misfits, contrasts, grid.blocks, USUAL_SHARE);
        for (int block = 0; block < grid.blocks; block++) {
            const float ratio = misfits[block] / (LOSS_SCALE * usual + LEAST_LOSS_SCALE);
            seen->weights[block] = seen->is_shown[block] / (1 + ratio * ratio);
        }
    }
    const float ours = dot_product(seen->weights, own, grid.blocks);
    const float theirs = dot_product(seen->weights, seen->energies, grid.blocks) + noise_energy;
    *seen->correlation = dot_product(seen->weights, shared, grid.blocks) / sqrtf(ours * theirs + 1e-12f);
}

static void measure_blocks(const Workspace *work, const Template *template, const Comparison *seen) {
    const Grid grid = work->grid;
    for (int block = 0; block < grid.blocks; block++) {
        const float *features = work->features + block * grid.block_length;
        const float *columns = template->columns + (size_t)block * grid.columns * grid.block_length;
        block_products(grid, features, columns, seen->products + block * grid.columns);
        seen->energies[block] = dot_product(features, features, grid.block_length);
    }
}

/* Fill in the step, in grid pixels at the rim. Returns the drop in misfit that it predicts, as a fraction of the
   template's energy. */
static double gauss_newton_step(Grid grid, const Template *template, const Comparison *seen, double damping,
                                double step[MOST_PARAMETERS]) {
    const int size = grid.columns;
    float normal[MOST_COLUMNS * MOST_COLUMNS] = {0};
    float products[MOST_COLUMNS] = {0};
    for (int block = 0; block < grid.blocks; block++) {
        const float weight = seen->weights[block];
        for (int i = 0; i < size * size; i++) normal[i] += weight * template->normals[block * size * size + i];
        for (int i = 0; i < size; i++) products[i] += weight * seen->products[block * size + i];
    }

    /* A step along the template's own column would only change the gain, so it is projected out of the others. */
    const int own = size - 1;
    const float *with_own = normal + own * size;
    const double own_energy = with_own[own] + 1e-12;
    NormalEquations system = {0};
    for (int row = 0; row < own; row++) {
        const double share = with_own[row] / own_energy;
        for (int column = row; column < own; column++)
            system.matrix[row][column] = normal[row * size + column] - share * with_own[column];
        system.vector[row] = (products[row] - share * products[own]) / *seen->gain;
    }
    const double ridge = damping * (normal[0] + normal[size + 1]) + 1e-12;
    solve_normal_equations(system, own, ridge, step);

    double drop = 0;
    for (int row = 0; row < own; row++) drop += step[row] * system.vector[row];
    return drop / own_energy;
}

/* Move the pose until its steps no longer matter. `to_image` takes the scene's pixels to those of `image`. */
static void iterate(const Workspace *work, const Template *template, Schedule schedule, ByteImage image,
                    Homography to_image, Homography *pose, const Comparison *seen) {
    const Grid grid = work->grid;
    for (int iteration = 0; iteration < schedule.steps; iteration++) {
        sample_points(image, product_of(to_image, *pose), work->xs, work->ys, grid.width * grid.height, work->samples);
        extract_features(work, work->samples);
        measure_blocks(work, template, seen);
        weigh_blocks(grid, template, schedule.noise_energy, seen);
        const float correlation = *seen->correlation;
        if (!(correlation >= schedule.least_correlations[iteration])) return;

        double step[MOST_PARAMETERS] = {0};
        const double drop = gauss_newton_step(grid, template, seen, schedule.damping, step);
        const double trust = within(correlation / TRUSTED_CORRELATION, 0, 1);
        bool is_moving = false;
        for (int k = 0; k < grid.columns - 1; k++) {
            is_moving |= fabs(step[k]) > schedule.settled_step;
            step[k] = within(trust * step[k], -LONGEST_STEP, LONGEST_STEP) / radius_of(grid);
        }
        *pose = with_unit_depth(product_of(*pose, inverse_of(increment(step))));
        const double misfit = 1 - correlation * correlation;
        if (!is_moving || drop < SETTLED_DROP * misfit) return;
    }
}

/* The side of the squares to average, so that the grid's samples lie at most MOST_SPACING apart at its centre. */
static int reduction_factor(Grid grid, ByteImage scene, Homography pose) {
    const double spacing = sqrt(fabs(determinant(jacobian_at(&pose, (Point){0, 0})))) / radius_of(grid);
    const int most = min_int(min_int(scene.width, scene.height) / 2, MOST_REDUCTION);
    return (int)within(spacing + 2 - MOST_SPACING, 1, most);
}

/* Returns false if there is no memory. Only the part of the scene around the pose is read. */
static bool align_start(const Workspace *work, const Template *template, Schedule schedule, ByteImage scene,
                        Homography *pose, const Comparison *seen) {
    const Grid grid = work->grid;
    *pose = with_unit_depth(*pose);
    const int factor = reduction_factor(grid, scene, *pose);
    if (factor == 1) {
        const Homography identity = {{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};
        iterate(work, template, schedule, scene, identity, pose, seen);
        return true;
    }
    const double side = 2 * radius_of(grid);
    const Point reach = {grid.width / side + MOST_DRIFT, grid.height / side + MOST_DRIFT};
    const Reduction part = reduction_around(scene, *pose, reach, factor);
    uint8_t *pixels = reduced_pixels(scene, part);
    if (!pixels) return false;
    iterate(work, template, schedule, (ByteImage){pixels, part.width, part.height}, into_reduction(part), pose, seen);
    free(pixels);
    return true;
}

/* Turn (columns, height, width) images into the template's `columns` and `normals`. */
KERNEL int prepare_alignment(const Grid *grid, const float *images, float *columns, float *normals) {
    Workspace work;
    if (!open_workspace(&work, *grid)) return OUT_OF_MEMORY;
    const size_t length = grid->block_length;
    for (int column = 0; column < grid->columns; column++) {
        extract_features(&work, images + (size_t)column * grid->width * grid->height);
        for (int block = 0; block < grid->blocks; block++)
            memcpy(columns + (block * grid->columns + column) * length, work.features + block * length,
                   length * sizeof *columns);
    }
    for (int block = 0; block < grid->blocks; block++) {
        const float *own = columns + block * grid->columns * length;
        for (int row = 0; row < grid->columns; row++)
            block_products(*grid, own + row * length, own, normals + (block * grid->columns + row) * grid->columns);
    }
    close_workspace(&work);
    return OK;
}

/* `poses` holds `count` matrices from the grid's unit coordinates to the scene, and is updated in place. `all` gets
   each start's last comparison. */
KERNEL int align(const Grid *grid, const Template *template, const Schedule *schedule, const uint8_t *pixels,
                 int height, int width, int count, double *poses, const Comparison *all) {
    Workspace work;
    if (!open_workspace(&work, *grid)) return OUT_OF_MEMORY;
    const ByteImage scene = {pixels, width, height};
    bool has_memory = true;
    for (int start = 0; has_memory && start < count; start++) {
        const size_t first = (size_t)start * grid->blocks;
        const Comparison seen = {
            .is_shown = all->is_shown + first,
            .products = all->products + first * grid->columns,
            .energies = all->energies + first,
            .weights = all->weights + first,
            .gain = all->gain + start,
            .correlation = all->correlation + start,
        };
        has_memory = align_start(&work, template, *schedule, scene, (Homography *)poses + start, &seen);
    }
    close_workspace(&work);
    return has_memory ? OK : OUT_OF_MEMORY;
}
