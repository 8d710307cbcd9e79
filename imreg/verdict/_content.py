"""Which templates must match whole."""

from imreg._arrays import corners_of, project
from imreg.geometry._limits import magnification
from imreg.geometry._transforms import Fit
from imreg.images._dots import is_dot_field
from imreg.images._graphic import is_finely_drawn, is_graphic
from imreg.verdict._terms import THROUGHOUT, Measurement, Task

FILLS = 0.25  # of the scene's area


def must_be_whole(task: Task, measurement: Measurement) -> bool:
    """A graphic must, wherever it is sought. Three kinds are laid over a scene instead, and may differ from it."""
    template, scene, fit = task.template, task.scene, measurement.fit
    if (
        task.is_frame
        or task.is_solid
        or (measurement.is_bent and not task.has_room)
        or not template.cached(is_graphic)
        or template.cached(is_dot_field)
    ):
        return False
    fills = template.area * magnification(fit) ** 2 > FILLS * scene.area
    is_form = fills and template.cached(is_finely_drawn)  # people write on it
    is_map = measurement.is_by_edges and (fills or not scene.cached(is_graphic))  # of what a photograph shows
    overhangs = measurement.share > THROUGHOUT and not _is_in_view(task, fit)  # not a look-alike that slid off
    is_frame = fills and not task.has_room and (overhangs or not scene.cached(is_graphic))  # as of a series of masks
    return not (is_form or is_map or is_frame)


def _is_in_view(task: Task, fit: Fit) -> bool:
    corners = project(fit.matrix, corners_of(task.template.shape))
    return bool((corners > -1.5).all() and (corners < corners_of(task.scene.shape)[2] + 1.5).all())
