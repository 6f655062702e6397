"""Every finding that the library can raise, in a module for each subject. docs/reports.md lists the codes for users."""

from timingkit.findings.catalogue.capacity import *  # noqa: F403
from timingkit.findings.catalogue.comparing import *  # noqa: F403
from timingkit.findings.catalogue.data import *  # noqa: F403
from timingkit.findings.catalogue.files import *  # noqa: F403
from timingkit.findings.catalogue.history import *  # noqa: F403
from timingkit.findings.catalogue.load import *  # noqa: F403
from timingkit.findings.catalogue.recording import *  # noqa: F403
from timingkit.findings.entry import Entry as Entry

ENTRIES = tuple(value for value in dict(vars()).values() if isinstance(value, Entry))
