/* Score every pose of a template at every pixel, by votes on the gradient's direction.

   The votes for each of 16 directions are worked out once for a tile of the image. They stay in the cache while all
   poses are scored on that tile, and a pose's scores along a row of it are then a sum of shifted rows of bytes.
   Loading those rows takes most of the time. A vote fits in four bits, so each byte holds two: one for the left half
   of the tile, and one for the right. */

#include <string.h>

#include "core.h"
#include "lanes.h"

enum {
    DIRECTIONS = 16,
    TOLERANCE = 55, /* in 256ths of a turn; a gradient further than this from a point's direction has no vote */
    VOTE_STEP = 8,  /* a vote is lost for each such angle */
    HALF_WIDTH = 64,
    TILE_WIDTH = 2 * HALF_WIDTH,
    TILE_HEIGHT = 128,
    ROWS = 2,  /* are scored together, so that a point's offset is read once for them */
    GROUP = 3, /* so many votes of at most 5 add up within four bits */
};

typedef uint8_t Bytes __attribute__((vector_size(sizeof(Floats)), aligned(1), may_alias));

/* The best score so far at each of a vector's pixels, and its pose. */
typedef struct {
    Bytes scores, poses;
} Leaders;

typedef struct {
    int32_t x, y, direction;
} Point;

/* A tile with the margin that a template reaches into. It has a plane of votes for each direction, and then an
   empty one. */
typedef struct {
    uint8_t *votes;
    size_t pitch, plane_size;
} Tile;

static inline uint8_t min_byte(uint8_t a, uint8_t b) { return a < b ? a : b; }

static inline uint8_t vote(uint8_t angle, uint8_t strength, uint8_t wanted) {
    const uint8_t apart = min_byte(angle - wanted, wanted - angle); /* bytes wrap round as angles do */
    const uint8_t closeness = TOLERANCE - min_byte(apart, TOLERANCE);
    return min_byte(closeness / VOTE_STEP, strength);
}

static void vote_along_row(const uint8_t *angles, const uint8_t *strengths, size_t count, int direction,
                           uint8_t *restrict votes) {
    const uint8_t wanted = direction * (256 / DIRECTIONS);
    for (size_t x = 0; x < count; x++) {
        const uint8_t left = vote(angles[x], strengths[x], wanted);
        const uint8_t right = vote(angles[x + HALF_WIDTH], strengths[x + HALF_WIDTH], wanted);
        votes[x] = left + 16 * right;
    }
}

static void fill_tile(Tile tile, const uint8_t *angles, const uint8_t *strengths, size_t pitch, int rows) {
    for (int y = 0; y < rows; y++) {
        for (int direction = 0; direction < DIRECTIONS; direction++) {
            uint8_t *votes = tile.votes + direction * tile.plane_size + y * tile.pitch;
            vote_along_row(angles + y * pitch, strengths + y * pitch, tile.pitch, direction, votes);
        }
    }
}

static inline void challenge(Leaders *leaders, Bytes scores, uint8_t pose) {
    const Bytes wins = (Bytes)(scores > leaders->scores); /* all ones where it is true */
    leaders->poses = (wins & pose) | (~wins & leaders->poses);
    leaders->scores = (wins & scores) | (~wins & leaders->scores);
}

/* Where each of the `count` points of each pose finds its votes in a tile. */
typedef struct {
    const uint32_t *offsets;
    int poses, count;
} Model;

/* One vector of pixels in each half of each of the rows. */
static inline void score_vectors(const uint8_t *votes, size_t pitch, Model model, Leaders leaders[ROWS][2]) {
    for (int pose = 0; pose < model.poses; pose++) {
        const uint32_t *offsets = model.offsets + (size_t)pose * model.count;
        Bytes both_sums[ROWS] = {{0}}; /* the left sum plus 16 times the right one, wrapping round */
        Bytes right_sums[ROWS] = {{0}};
        for (int first = 0; first < model.count; first += GROUP) {
            for (int row = 0; row < ROWS; row++) {
                Bytes group = {0};
                for (int i = 0; i < GROUP; i++) group += *(const Bytes *)(votes + row * pitch + offsets[first + i]);
                both_sums[row] += group;
                right_sums[row] += group >> 4;
            }
        }
        for (int row = 0; row < ROWS; row++) {
            challenge(&leaders[row][0], both_sums[row] - (right_sums[row] << 4), pose);
            challenge(&leaders[row][1], right_sums[row], pose);
        }
    }
}

/* The scores and the winners of ROWS rows of a tile. */
typedef struct {
    uint8_t scores[ROWS][TILE_WIDTH], winners[ROWS][TILE_WIDTH];
} Band;

static void score_band(const uint8_t *votes, size_t pitch, Model model, Band *band) {
    for (int x = 0; x < HALF_WIDTH; x += sizeof(Bytes)) {
        Leaders leaders[ROWS][2] = {{{{0}, {0}}}};
        score_vectors(votes + x, pitch, model, leaders);
        for (int row = 0; row < ROWS; row++) {
            for (int half = 0; half < 2; half++) {
                *(Bytes *)(band->scores[row] + half * HALF_WIDTH + x) = leaders[row][half].scores;
                *(Bytes *)(band->winners[row] + half * HALF_WIDTH + x) = leaders[row][half].poses;
            }
        }
    }
}

static void score_tile(Tile tile, Model model, int rows, int columns, size_t width, uint8_t *scores, uint8_t *winners) {
    for (int top = 0; top < rows; top += ROWS) {
        Band band;
        score_band(tile.votes + top * tile.pitch, tile.pitch, model, &band);
        for (int row = 0; row < min_int(ROWS, rows - top); row++) {
            memcpy(scores + (top + row) * width, band.scores[row], columns);
            memcpy(winners + (top + row) * width, band.winners[row], columns);
        }
    }
}

/* `angles` and `strengths` have a margin of the reach all round, and two tiles' width more on the right. */
KERNEL int best_poses(const uint8_t *angles, const uint8_t *strengths, int height, int width, int reach_y, int reach_x,
                      const int32_t *coordinates, int poses, int count, uint8_t *scores, uint8_t *winners) {
    const Point *points = (const Point *)coordinates;
    const size_t pitch = (size_t)width + 2 * reach_x + 2 * TILE_WIDTH;
    Tile tile;
    tile.pitch = (HALF_WIDTH + 2 * (size_t)reach_x + VECTOR_BYTES - 1) / VECTOR_BYTES * VECTOR_BYTES;
    tile.plane_size = tile.pitch * (TILE_HEIGHT + 2 * reach_y);
    tile.votes = allocate(DIRECTIONS + 1, tile.plane_size);
    const int padded_count = (count + GROUP - 1) / GROUP * GROUP;
    uint32_t *offsets = allocate((size_t)poses * padded_count, sizeof *offsets);
    if (!tile.votes || !offsets) {
        free(tile.votes);
        free(offsets);
        return OUT_OF_MEMORY;
    }
    for (int pose = 0; pose < poses; pose++) {
        for (int i = 0; i < padded_count; i++) {
            const Point point = i < count ? points[pose * count + i] : (Point){.direction = DIRECTIONS};
            const size_t in_plane = (point.y + reach_y) * tile.pitch + (point.x + reach_x);
            offsets[pose * padded_count + i] = point.direction * tile.plane_size + in_plane;
        }
    }

    const Model model = {offsets, poses, padded_count};
    for (int top = 0; top < height; top += TILE_HEIGHT) {
        for (int left = 0; left < width; left += TILE_WIDTH) {
            const int rows = min_int(height - top, TILE_HEIGHT);
            const int columns = min_int(width - left, TILE_WIDTH);
            fill_tile(tile, angles + top * pitch + left, strengths + top * pitch + left, pitch, rows + 2 * reach_y);
            const size_t start = (size_t)top * width + left;
            score_tile(tile, model, rows, columns, width, scores + start, winners + start);
        }
    }
    free(tile.votes);
    free(offsets);
    return OK;
}
