"""Which templates must match whole."""

from imreg.geometry._limits import magnification
from imreg.images._dots import is_dot_field
from imreg.images._graphic import is_finely_drawn, is_graphic
from imreg.verdict._terms import Measurement, Task

FILLS = 0.25  # of the scene's area


def must_be_whole(task: Task, measurement: Measurement) -> bool:
    """A graphic must. Not so a sheet that fills its scene, such as a form, on which people write; nor a map that only
    its edges tie to a photograph.
    """
    template, scene = task.template, task.scene
    fills = template.area * magnification(measurement.fit) ** 2 > FILLS * scene.area
    if not template.cached(is_graphic) or template.cached(is_dot_field) or (fills and template.cached(is_finely_drawn)):
        return False
    return not measurement.is_by_edges or (not fills and scene.cached(is_graphic))
