"""Forwards to `Request.identity`, which has taken the place of ``Identity.of``."""

from typing import Any

from wepinn.cli.request import Request
from wepinn.report import record

Identity: Any = record.Identity
Identity.of = staticmethod(Request.identity)
