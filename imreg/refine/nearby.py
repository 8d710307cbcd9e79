"""Following a target from one video frame to the next, by direct alignment from coarse to fine.

The template keeps all that concerns it, and only the part of the frame around the start is read.
"""

from imreg.arrays import Array
from imreg.geometry.degenerate import unless_degenerate
from imreg.geometry.gauss_newton import DAMPING
from imreg.geometry.plausibility import is_plausible
from imreg.geometry.transforms import PARAMETERS
from imreg.images.pair import Pair
from imreg.native.alignment import Schedule
from imreg.refine.batch import ROUGH_STEP, WORTHWHILE, Aligned, aligned_on
from imreg.refine.grid import BLOCKS, TemplateGrid, suits_a_grid, zoom_at

AREA = 100**2  # pixels of the last grid
# The grids before it: the pixels of each, and the richest motion that so few can fix.
ROUGH_GRIDS = (14**2, "rigid"), (40**2, "similarity")
RIM = 1  # pixel that they leave out, since from a rough start it shows the target's surroundings
# A far start correlates little at first, so none is given up on those grids.
ROUGH_SCHEDULE = Schedule(least_correlations=(0.0,) * 12, damping=DAMPING, settled_step=ROUGH_STEP)
SAMPLES_IN_A_BLOCK = 8  # frames differ mostly by fine noise, so a richer model is believed sooner than among copies


@unless_degenerate
def from_nearby(pair: Pair, start: Array) -> Aligned | None:
    """Refine a matrix that is off by up to about a tenth of the template's side, under the simplest model that fits.

    None if no clear copy lies that near, or if the template is a glyph or tiny.
    """
    template = pair.template
    if not suits_a_grid(template) or not (zoom := zoom_at(template, start, AREA)):
        return None
    matrices = start[None]
    for area, model in ROUGH_GRIDS:
        rough_zoom = max(template.scale_for(area), (BLOCKS + 2 * RIM) / min(template.shape))
        if rough_zoom < WORTHWHILE * zoom:
            grid = template.cached(TemplateGrid, rough_zoom, PARAMETERS[model], RIM)
            matrices = grid.aligned(pair.scene, matrices, ROUGH_SCHEDULE).poses @ grid.to_unit
    (copy,) = aligned_on(pair, template.cached(TemplateGrid, zoom), matrices, SAMPLES_IN_A_BLOCK)
    if copy is None or not is_plausible(copy.refined.fit):
        return None
    return copy
