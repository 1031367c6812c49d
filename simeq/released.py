"""Earlier paths of modules. Programs that import from them keep working."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each earlier module, and the modules that now hold its names
MOVED = {
    "checks": ["core.checks"],
    "cross_products": ["core.moments", "core.covariance", "core.notes", "numerics.stacks"],
    "estimators": [],
    "estimators.identification": ["core.moments"],
    "estimators.known_sign": ["methods.unbiased_iv"],
    "results": ["core.results"],
    "display.tables": ["replication.comparison"],
    "display.printed_tables": ["replication.comparison"],
}
# The functions of display.printed_tables, and what they are now called in simeq.replication
TABLES = {
    "kiviet_1": ("kiviet_2012", "table_1"),
    "kiviet_2_iv": ("kiviet_2012", "table_2_iv"),
    "kiviet_2_kls": ("kiviet_2012", "table_2_kls"),
    "kiviet_3": ("kiviet_2012", "table_3"),
    "kiviet_niemczyk_1": ("kiviet_niemczyk_2010", "table_1"),
    "kleibergen_1": ("kleibergen_2000", "table_1"),
}


class Forwarder(MetaPathFinder, Loader):
    """Makes an earlier module when a program first imports it."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        is_moved = name.startswith("simeq.") and name.removeprefix("simeq.") in MOVED
        return ModuleSpec(name, self, is_package=name == "simeq.estimators") if is_moved else None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__.removeprefix("simeq.")]:
            names = vars(import_module(f"simeq.{home}"))
            vars(module).update({name: value for name, value in names.items() if not name.startswith("_")})
        if module.__name__ == "simeq.display.printed_tables":
            for name, (paper, table) in TABLES.items():
                setattr(module, name, getattr(import_module(f"simeq.replication.{paper}"), table))


def forward_earlier_paths() -> None:
    """Allow those imports, and make at once the modules that `import simeq` alone used to give."""
    sys.meta_path.append(Forwarder())
    for name in MOVED:
        if not name.startswith("display"):
            import_module(f"simeq.{name}")
