"""200 unrelated pairs: how many are accepted."""

import imreg
from pipelines._common import print_table
from pipelines._pairs import unrelated_pairs
from pipelines._peers import recipe

PAIRS = 200


def main() -> None:
    pairs = unrelated_pairs(PAIRS)
    accepted = [f"{template.name} in {scene.name}" for template, scene in pairs if imreg.match(template, scene)]
    rows: list[list[object]] = [
        ["imreg", f"{len(accepted)} {', '.join(accepted)}".strip()],
        ["the recipe", sum(recipe(template, scene) is not None for template, scene in pairs)],
    ]
    print_table(["method", f"accepted of {PAIRS}"], rows)


if __name__ == "__main__":
    main()
