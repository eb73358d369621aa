"""Forwards a name that has moved to `wepinn.report.rows`."""

from wepinn.report.rows import OUR_METHODS as OUR_METHODS
