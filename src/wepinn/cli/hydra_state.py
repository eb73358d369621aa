"""Forwards a name that has moved to `wepinn.cli.main`."""

from wepinn.cli.main import register_resolvers as register_resolvers
