"""The ``logger`` settings as W&B takes them. It would lose the run over a name that it refuses."""

import os
from collections.abc import Mapping
from typing import Any

from wepinn.errors import InputError, one_of

MODES = ("auto", "online", "offline", "disabled", "shared", "run", "dryrun")
LONGEST_PROJECT, LONGEST_TAG, NOT_IN_A_PROJECT = 128, 64, "/\\#?%:"


def checked_settings(settings: Mapping[str, Any], typed: Mapping[str, str]) -> dict[str, Any]:
    """``typed`` holds the command line's overrides, which tell a project 1.10 from 1.1."""
    project, entity = (_name(key, settings.get(key), typed) for key in ("project", "entity"))
    if project and project.count("/") == 1 and all(project.split("/")):
        team, project = project.split("/")
        if entity not in (None, team):
            raise InputError(
                f"logger.project names the team {team!r}, and logger.entity {entity!r}. Give one."
            )
        entity = team
    if project and (len(project) > LONGEST_PROJECT or set(project) & set(NOT_IN_A_PROJECT)):
        raise InputError(
            f"logger.project must be PROJECT or TEAM/PROJECT, not {project!r}. W&B allows a "
            f"project {LONGEST_PROJECT} characters, and none of {' '.join(NOT_IN_A_PROJECT)}"
        )
    mode = one_of("logger.mode", settings.get("mode", "auto"), MODES)
    return {
        "project": project,
        "entity": entity,
        "mode": mode,
        "tags": tags_in(settings.get("tags")),
    }


def _name(key: str, value: object, typed: Mapping[str, str]) -> str | None:
    if isinstance(value, list | dict):
        raise InputError(f"logger.{key} must be a name, not {value!r}.")
    if value is None or isinstance(value, str):
        return value or None
    text = typed.get(f"logger.{key}", "$")
    return str(value) if "$" in text else text


def tags_in(given: Any) -> list[str] | None:
    """One tag, or a list of them. None leaves the choice to ``WANDB_TAGS``."""
    listed = given if isinstance(given, list) else [] if given in (None, "") else [given]
    tags = [str(tag) for tag in listed]
    inherited = [tag for tag in os.environ.get("WANDB_TAGS", "").split(",") if tag]
    for source, names in (("logger.tags", tags), ("WANDB_TAGS", inherited)):
        for tag in names:
            if not 1 <= len(tag) <= LONGEST_TAG:
                raise InputError(
                    f"The tag {tag!r} in {source} has {len(tag)} characters, and W&B takes 1 to "
                    f"{LONGEST_TAG}. Change it."
                )
    return tags or None
