"""What `match_all` returns."""

from imreg.results.registration import Registration


class Copies(list[Registration]):
    """A plain list of results, which a notebook shows as one picture."""

    def _repr_png_(self) -> bytes | None:
        from imreg.report.match_plot import match_figure
        from imreg.report.output import notebook_picture

        if not self or any(getattr(copy, "_pictures", None) is None for copy in self):
            return None
        return notebook_picture(match_figure(self))
