"""`prepare`: read an image or convert a graph once, for one-against-many work."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, overload

from imreg.arrays import Array
from imreg.files.rasters.raster import MAX_MEGAPIXELS
from imreg.graphs.graph import Graph, points_of
from imreg.graphs.reading import as_graph
from imreg.images.picture import Picture
from imreg.images.reading import ImageSource, masked, one_channel, read_picture
from imreg.keypoints.sift import full_graph
from imreg.threads import both

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, eq=False, repr=False)
class PreparedImage:
    """An image that keeps every keypoint set and graph that a search computes for it. Safe to share among threads."""

    _picture: Picture

    def __repr__(self) -> str:
        height, width = self._picture.shape
        return f"PreparedImage({self._picture.name!r}, {width} x {height})"

    @property
    def graph(self) -> Graph:
        """The constrained Delaunay graph of the SIFT keypoints at full resolution."""
        return self._picture.cached(full_graph)

    @property
    def keypoints(self) -> Array:
        """(n, 2) x, y of the graph's nodes."""
        return points_of(self.graph).copy()


Image: TypeAlias = "ImageSource | PreparedImage"


@overload
def prepare(source: Image, *, mask: ImageSource | None = None, max_megapixels: float = ...) -> PreparedImage: ...
@overload
def prepare(source: Graph | nx.Graph) -> Graph: ...
def prepare(source: Any, *, mask: ImageSource | None = None, max_megapixels: float = MAX_MEGAPIXELS) -> Any:
    """Prepare an image, or a networkx graph, for use in many searches.

    What a search needs is computed when it is first needed, and kept.

    Args:
        source: an image as for `match`, or a networkx graph.
        mask: for an image; zero where its pixels must not steer the fit.
        max_megapixels: a larger image is refused, from its header alone.

    Returns:
        A `PreparedImage` or a `Graph`, which stands in for the source.

    Raises:
        InputError: if the source cannot be read, or the mask does not fit it.
    """
    if isinstance(source, Graph) or hasattr(source, "is_multigraph"):
        return as_graph(source, "graph")
    return PreparedImage(picture_of(source, "image", mask, max_megapixels))


def picture_of(
    image: Image, role: str, mask: ImageSource | None = None, max_megapixels: float = MAX_MEGAPIXELS
) -> Picture:
    """The picture of any accepted kind of image."""
    if isinstance(image, PreparedImage):
        return masked(image._picture, mask)
    return read_picture(image, role, mask, max_megapixels=max_megapixels)


def with_channels(image: Image, role: str, max_megapixels: float = MAX_MEGAPIXELS) -> Picture:
    """As `picture_of`, for an image of which the user has chosen a channel."""
    if isinstance(image, PreparedImage):
        return image._picture
    return read_picture(image, role, max_megapixels=max_megapixels, is_multiband=True)


def steering_pair(template: Picture, scene: Picture, channel: int) -> tuple[PreparedImage, PreparedImage]:
    """One channel of each image. A grey image is used as it is if the other has several."""

    def steering(picture: Picture, other: Picture) -> PreparedImage:
        is_grey_beside_bands = picture.shown.bands == 1 and other.shown.bands > 1
        return PreparedImage(picture if is_grey_beside_bands else picture.cached(one_channel, channel))

    return steering(template, scene), steering(scene, template)


def views(left: Image, right: Image, upright: bool, max_megapixels: float = MAX_MEGAPIXELS) -> tuple[Picture, Picture]:
    """Two images, read at once."""

    def read(image: Image, role: str) -> Picture:
        if isinstance(image, PreparedImage):
            return image._picture
        return read_picture(image, role, max_megapixels=max_megapixels, upright=upright)

    return both(lambda: read(left, "left"), lambda: read(right, "right"))
