"""`glitchsim parameters`."""

from rich.table import Table

from glitchsim.parameters.reference import COLUMNS, markdown, rows

from .options import Switch
from .terminal import out


def parameters(*, as_markdown: Switch = False) -> None:
    """List every parameter, with its default and its range.

    Parameters
    ----------
    as_markdown
        Print the table as the documentation has it.
    """
    if as_markdown:
        out.print(markdown())
        return
    table = Table(*COLUMNS, box=None)
    table.columns[0].no_wrap = True
    for row in rows():
        table.add_row(*row)
    out.print(table)
