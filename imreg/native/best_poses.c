/* Score every pose of a template at every pixel, by votes on the gradient's direction.

   The votes for each of 16 directions are worked out once for a tile of the image. They stay in the cache while all
   poses are scored on that tile, and a pose's scores along a row of it are then a sum of shifted rows of bytes. */

#include <string.h>

#include "core.h"

enum {
    DIRECTIONS = 16,
    TOLERANCE = 55, /* in 256ths of a turn; a gradient further than this from a point's direction has no vote */
    VOTE_STEP = 8,  /* a vote is lost for each such angle */
    TILE_WIDTH = 64,
    TILE_HEIGHT = 32,
    VECTORS_IN_A_ROW = TILE_WIDTH / VECTOR_BYTES,
};

typedef uint8_t Bytes __attribute__((vector_size(VECTOR_BYTES), aligned(1), may_alias));

typedef struct {
    int32_t x, y, direction;
} Point;

/* A tile with the margin that a template reaches into. It has a plane of votes for each direction. */
typedef struct {
    uint8_t *votes;
    size_t pitch, plane_size;
} Tile;

static inline uint8_t min_byte(uint8_t a, uint8_t b) { return a < b ? a : b; }

static void vote_along_row(const uint8_t *angles, const uint8_t *strengths, size_t count, int direction,
                           uint8_t *restrict votes) {
    const uint8_t wanted = direction * (256 / DIRECTIONS);
    for (size_t x = 0; x < count; x++) {
        const uint8_t apart = min_byte(angles[x] - wanted, wanted - angles[x]); /* bytes wrap round as angles do */
        const uint8_t closeness = TOLERANCE - min_byte(apart, TOLERANCE);
        votes[x] = min_byte(closeness / VOTE_STEP, strengths[x]);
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

/* `offsets` says where in the tile each point of each pose finds its votes for this row. */
static void score_row(const uint8_t *votes, const size_t *offsets, int poses, int count, int columns, uint8_t *scores,
                      uint8_t *winners) {
    Bytes best[VECTORS_IN_A_ROW] = {0};
    Bytes winner[VECTORS_IN_A_ROW] = {0};
    for (int pose = 0; pose < poses; pose++) {
        Bytes sums[VECTORS_IN_A_ROW] = {0};
        for (int point = 0; point < count; point++) {
            const Bytes *row = (const Bytes *)(votes + offsets[pose * count + point]);
            for (int i = 0; i < VECTORS_IN_A_ROW; i++) sums[i] += row[i];
        }
        for (int i = 0; i < VECTORS_IN_A_ROW; i++) {
            const Bytes wins = (Bytes)(sums[i] > best[i]); /* all ones where it is true */
            winner[i] = (wins & (uint8_t)pose) | (~wins & winner[i]);
            best[i] = (wins & sums[i]) | (~wins & best[i]);
        }
    }
    memcpy(scores, best, columns);
    memcpy(winners, winner, columns);
}

/* `angles` and `strengths` have a margin of the reach all round, and two tiles' width more on the right. */
KERNEL int best_poses(const uint8_t *angles, const uint8_t *strengths, int height, int width, int reach_y, int reach_x,
                      const int32_t *coordinates, int poses, int count, uint8_t *scores, uint8_t *winners) {
    const Point *points = (const Point *)coordinates;
    const size_t pitch = (size_t)width + 2 * reach_x + 2 * TILE_WIDTH;
    Tile tile;
    tile.pitch = (TILE_WIDTH + 2 * (size_t)reach_x + VECTOR_BYTES - 1) / VECTOR_BYTES * VECTOR_BYTES;
    tile.plane_size = tile.pitch * (TILE_HEIGHT + 2 * reach_y);
    tile.votes = allocate(DIRECTIONS, tile.plane_size);
    size_t *offsets = allocate((size_t)poses * count, sizeof *offsets);
    if (!tile.votes || !offsets) {
        free(tile.votes);
        free(offsets);
        return OUT_OF_MEMORY;
    }
    for (int i = 0; i < poses * count; i++) {
        const Point point = points[i];
        offsets[i] = point.direction * tile.plane_size + (point.y + reach_y) * tile.pitch + (point.x + reach_x);
    }

    for (int top = 0; top < height; top += TILE_HEIGHT) {
        for (int left = 0; left < width; left += TILE_WIDTH) {
            const int rows = min_int(height - top, TILE_HEIGHT);
            const int columns = min_int(width - left, TILE_WIDTH);
            fill_tile(tile, angles + top * pitch + left, strengths + top * pitch + left, pitch, rows + 2 * reach_y);
            for (int y = 0; y < rows; y++) {
                const size_t start = (size_t)(top + y) * width + left;
                score_row(tile.votes + y * tile.pitch, offsets, poses, count, columns, scores + start, winners + start);
            }
        }
    }
    free(tile.votes);
    free(offsets);
    return OK;
}
