"""Where the time of an easy Oxford pair goes: the public stages one by one, at full resolution; and `imreg.match`."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

import imreg
from pipelines.common import print_table, timed
from pipelines.data.pairs import load_pairs


def main() -> None:
    stages = defaultdict(list)

    def stage(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        result, seconds = timed(function, *arguments)
        stages[name].append(seconds)
        return result

    for pair in [pair for pair in load_pairs("oxford") if pair.name[-1] in "23"] * 2:
        paths = pair.template, pair.scene
        images = stage("`prepare`: read both", list, map(imreg.prepare, paths))
        a, b = stage("`features`: SIFT and Delaunay graphs of both", list, map(imreg.features, images))
        candidates = stage("`candidates`", imreg.candidates, a, b)
        stage("the matcher's first answer", next, imreg.matchers.Topology().match(a.graph, b.graph, candidates))
        stage("`match_features`: rival matchings, fits and verdict", imreg.match_features, a, b, candidates)
        stage("all of `imreg.match`, which starts on thumbnails", imreg.match, *paths)
    print_table(["stage", "median"], ([name, f"{1000 * np.median(times):.1f} ms"] for name, times in stages.items()))


if __name__ == "__main__":
    main()
