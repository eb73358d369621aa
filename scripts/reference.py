"""Makes the manual's list of keys from the comments in ``conf``, and its API from docstrings."""

import ast
import inspect
import re
import textwrap
from itertools import groupby, pairwise

import wepinn
from benchmarks.common import configure
from wepinn.training.settings import CONF, GROUPS, flatten

KEY = re.compile(r"( *)(\w+):(.*?)(?: # (.*))?")
CLASSES_OF_PROBLEM = "burgers", "euler", "burgers_2d"
NAMED_RUNS = "case", "v1", "experiment", "rung"  # whose values are no defaults
BLOCKS = "wepinn.methods", "wepinn.networks", "wepinn.weakform", "wepinn.marching"
NOT_CALLED = "Error", "Warning", "Solution", "Setup", "Batch", "Network"
UNSAID = "self", "source", "viscosity", "bed", "area"  # the page says that every law takes these
# The members that stay stable between releases.
MEMBERS = {
    "Problem": "named member",
    "Solution": "load save plot animate u metrics history failed_checks estimated_error integral "
    "member moments band travel_time trajectories queue_length total_delay cumulative_counts "
    "save_traffic",
    "Operator": "load __call__ evolve",
    "Method": "loss_terms loss_weights start_step state_at checked_weight differentiates "
    "knows_entropy unread_setting_groups",
    "PointwiseMethod": "data_terms",
    "Batch": "mean whole evaluate balances",
    "Branches": "mean merged single",
    "StrongForm": "state slopes gradient residual squared_residual parts expansion",
    "WeakLoss": "forward coefficients",
    "EntropyLoss": "forward coefficients",
    "DataMisfit": "forward",
    "PointState": "forward update",
    "ExtraNetworks": "forward separately",
}


def keys_in(path):
    """Yields each key of a file, to a depth of two, with its value and the comment beside it."""
    text = path.read_text(encoding="utf-8")
    parents = [] if path.parent == CONF or "@package _global_" in text else [path.parent.name]
    for indent, name, value, comment in (
        m.groups() for m in map(KEY.fullmatch, text.split("\n")) if m
    ):
        if not indent:
            top = name
        key = [*parents, top, name][: len(parents) + 1 + len(indent) // 2]
        if len(key) <= 2 and len(indent) <= 2 and top not in ("defaults", "hydra"):
            yield ".".join(key), value.strip(), comment


def meanings():
    """For each key, the values that the options give it, and their comments."""
    found = {}
    for path in sorted(CONF.rglob("*.yaml")):
        if "hydra" not in path.relative_to(CONF).parts:
            for key, value, comment in keys_in(path):
                values, comments = found.setdefault(key, (set(), {}))
                if path.parent.name not in NAMED_RUNS and value != "null":
                    values.add(value)
                comments.update({comment: None} if comment else {})
    groups = GROUPS | {key.partition(".")[0] for key in found if "." in key}
    return {key: entry for key, entry in found.items() if key not in groups}


def keys():
    """A list in which keys of one meaning and one default stand together."""
    defaults = [flatten(configure(f"pde={law}")[1]) for law in CLASSES_OF_PROBLEM]
    entries = {}
    for key, (values, comments) in sorted(meanings().items(), key=lambda k: ("." in k[0], k[0])):
        if not comments:
            raise ValueError(f"{key} needs a comment beside it in conf, which says what it means.")
        if not key.startswith(("pde.", "ic.", "domain.")) and key in defaults[0]:
            shown = [str(config.get(key)).lower() for config in defaults]
            values = {" / ".join(shown) if len(set(shown)) > 1 else shown[0]}
        default = values.pop() if len(values) == 1 and not key.endswith("_target_") else ""
        unset = default in ("", "none", "???", "[]") or default.startswith("$")
        entries.setdefault(("" if unset else f" ({default})", "; ".join(comments)), []).append(key)
    return "\n".join(
        f"- {', '.join(f'`{key}`' for key in names)}{default}: {meaning}."
        for (default, meaning), names in entries.items()
    )


def attribute_doc(kind, name):
    """The string that follows an assignment to an attribute, in a class or in one of its bases."""
    for base in (base for base in kind.__mro__ if base.__module__.startswith("wepinn")):
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(base)))):
            body = node.body if isinstance(node, ast.ClassDef | ast.FunctionDef) else []
            for line, after in pairwise(body):
                assigns = re.match(rf"(self\.)?{name}\b *[:=]", ast.unparse(line))
                if (
                    assigns
                    and isinstance(after, ast.Expr)
                    and isinstance(after.value, ast.Constant)
                ):
                    return after.value.value
    raise ValueError(f"{kind.__name__}.{name} needs a docstring.")


def entry(label, value, doc):
    if callable(value) and not label.endswith(NOT_CALLED):
        arguments = inspect.signature(value).parameters.values()
        names = ["**" * (p.kind is p.VAR_KEYWORD) + p.name for p in arguments]
        label += f"({', '.join(name for name in names if name not in UNSAID)})"
    summary = " ".join(doc.partition("\n\n")[0].split()).replace("``", "`")
    return f"- `{label}`: {summary}"


def entries(name):
    value = getattr(wepinn, name)
    yield entry(name, value, value.__doc__)
    for member in MEMBERS.get(name, "").split():
        found = getattr(value, member, None)
        is_code = callable(found) or inspect.isdatadescriptor(found) or hasattr(found, "func")
        doc = found.__doc__ if is_code else attribute_doc(value, member)
        label = "self" if member in ("forward", "__call__") else f".{member}"
        yield "  " + entry(label, found, doc)


def api():
    """The names for solving a problem, and those for building a loss, in the order of modules."""

    def module_of(name):
        return getattr(wepinn, name).__module__

    def is_block(name):
        return module_of(name).startswith(BLOCKS)

    # The page of methods describes those that ship.
    shipped = {name for name in wepinn.__all__ if "PINN" in name} | {"RelaxNN", "OperatorMethod"}
    names = sorted({*wepinn.__all__} - shipped, key=lambda n: (is_block(n), module_of(n), n))
    solving, blocks = (
        "\n".join(line for name in group for line in entries(name))
        for _, group in groupby(names, is_block)
    )
    return {"api_solving": solving, "api_blocks": blocks}
