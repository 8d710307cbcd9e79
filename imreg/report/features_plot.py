"""The picture of a set of keypoints and their graph."""

from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from imreg.arrays import spread
from imreg.graphs.graph import Graph, points_of
from imreg.images.picture import Picture
from imreg.report.display import displayed
from imreg.report.match_plot import GRAPH, MOST_EDGES, OUTLINE, PANEL


def features_figure(graph: Graph, picture: Picture | None) -> Figure:
    points = points_of(graph)
    figure = Figure(figsize=(6, 5), layout="constrained")
    axes = figure.add_subplot(aspect="equal", title=f"{len(graph):,} keypoints, {len(graph.edges):,} edges")
    if picture is None:
        axes.invert_yaxis()
    else:
        height, width = picture.shape
        shown = displayed(picture, min(PANEL / max(picture.shape), 1.0))[0]
        axes.imshow(shown, extent=(-0.5, width - 0.5, height - 0.5, -0.5))
    segments = points[graph.edges[spread(len(graph.edges), MOST_EDGES)]]
    axes.add_collection(LineCollection(list(segments), colors=GRAPH, linewidths=0.6))
    x, y = points[spread(len(points), MOST_EDGES)].T
    axes.scatter(x, y, s=5, color=OUTLINE, linewidths=0, zorder=3)
    return figure
