/* What SIFT's detector hands to its descriptor. scale_space.py has the same records. */
#ifndef IMREG_SCALE_SPACE_H
#define IMREG_SCALE_SPACE_H

#include <stdint.h>

enum {
    LAYERS = 3,       /* the layers that are searched in each octave, and the Gaussian layers that are kept of it */
    GREY_LEVEL = 256, /* kept layers have 16 bits, in which one grey level is this many units */
};

/* An octave's kept layers lie one after another in an array that all octaves share. */
typedef struct {
    int32_t start, width, height;
} Octave;

typedef struct {
    float x, y, size; /* its centre and standard deviation, in the pixels of its octave */
    float contrast;   /* its difference of Gaussians, in grey levels */
    int32_t octave;
    int32_t layer; /* the kept layer that describes it: one finer than its own, since sampling blurs again */
} Blob;

#endif
