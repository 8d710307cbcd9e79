"""`Options` is the one list of options. Every function and command that shares one has its name and its default."""

import inspect
from dataclasses import asdict, fields

import click
import numpy as np
import pytest

import imreg
from imreg.cli.main import COMMANDS, cli
from imreg.search.options import MatchOptions, Options

DEFAULTS = {option.name: option.default for option in fields(Options)}
EVERY = set(DEFAULTS)

# The options that each takes. What is not listed takes none.
FUNCTIONS = {
    "match": EVERY - {"max_megapixels"},
    "match_all": EVERY - {"max_megapixels"},
    "align_stack": EVERY - {"max_megapixels", "region", "timeout"},
    "match_stereo": {"matcher", "effort", "seed", "timeout"},
    "match_features": {"matcher", "model", "seed"},
    "match_points": {"matcher", "model", "seed"},
    "fit_matches": {"model"},
    "match_graphs": {"matcher"},
    "stitch": {"matcher", "model"},
    "stereo_evaluate": {"matcher"},
    "Odometry": {"matcher"},
    "prepare": {"max_megapixels"},
}
FLAGS = {
    "match": EVERY - {"seed"},
    "align": EVERY - {"seed", "region", "timeout"},
    "match-stereo": {"matcher", "effort", "max_megapixels"},
    "index": {"max_megapixels"},
    "identify": EVERY - {"seed"},
    "match-points": {"model"},
    "match-graphs": {"matcher"},
    "stitch": {"matcher", "model", "max_megapixels"},
    "apply": {"max_megapixels"},
    "stereo-evaluate": {"matcher"},
    "odometry": {"matcher"},
}
# Frames change, bare points fix few parameters, and a mosaic chooses its own model.
OWN_DEFAULTS = {"align_stack": {"exact": False}, "match_points": {"model": "similarity"}, "stitch": {"model": None}}

# For each option that a function takes, a valid value that is not its default.
OTHER_VALUES = {
    "matcher": "fuzzy",
    "model": "affine",
    "effort": "quick",
    "geometry_only": True,
    "template_mask": "template-mask.png",
    "scene_mask": "scene-mask.png",
    "seed": 7,
    "min_score": 0.25,
    "color": False,
    "scales": (0.5, 2),
    "angles": (-10, 10),
    "mirror": True,
    "initial": [[1, 0, 5], [0, 1, 0], [0, 0, 1]],
    "exact": True,
    "region": (0, 0, 9, 9),
    "timeout": 30,
}


def expected(name, taken):
    return {option: DEFAULTS[option] for option in taken} | OWN_DEFAULTS.get(name.replace("-", "_"), {})


def public_callables():
    members = {name: getattr(imreg, name) for name in imreg.__all__}
    return [name for name, member in members.items() if callable(member) and not name.endswith("Error")]


@pytest.mark.parametrize("name", public_callables())
def test_a_function_has_its_options_with_the_common_defaults(name):
    parameters = inspect.signature(getattr(imreg, name)).parameters
    shared = {option: parameters[option].default for option in EVERY & parameters.keys()}
    assert shared == expected(name, FUNCTIONS.get(name, ()))


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_its_options_with_the_common_defaults(name):
    command = cli.get_command(click.Context(cli), name)
    values = command.make_context(name, [], resilient_parsing=True).params
    assert {option: values[option] for option in EVERY & values.keys()} == expected(name, FLAGS.get(name, ()))
    for parameter in command.params:
        assert parameter.name not in EVERY or parameter.opts == ["--" + parameter.name.replace("_", "-")]


@pytest.mark.parametrize("name", ["match", "match_all", "align_stack", "match_stereo"])
def test_a_function_passes_on_every_option(monkeypatch, name):
    class Built(Exception):
        pass

    def stop(options):
        raise Built(asdict(options))

    monkeypatch.setattr(Options, "__post_init__", stop)
    given = {option: OTHER_VALUES[option] for option in FUNCTIONS[name]}
    with pytest.raises(Built) as built:
        getattr(imreg, name)(np.zeros((9, 9)), np.zeros((9, 9)), **given)
    assert built.value.args[0] == DEFAULTS | given


def test_what_passes_options_on_has_those_of_match():
    assert list(MatchOptions.__annotations__) == list(inspect.signature(imreg.match).parameters)[2:]
