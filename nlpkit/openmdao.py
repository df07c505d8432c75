"""A driver for OpenMDAO: `problem.driver = nlpkit.openmdao.Driver()`."""

from nlpkit.errors import import_extra

import_extra("openmdao", "openmdao")

from nlpkit.interfaces.openmdao import Driver  # noqa: E402

__all__ = ["Driver"]
