"""Terms such as ``"A"``, ``"A:B"`` and ``"A|B:C"``, and the arguments that give them formulas."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import combinations, product
from typing import Any

from pymc_cooccur.design.messages import options

Formulas = str | Mapping[str, str | None] | None


@dataclass(frozen=True)
class Term:
    """The species in ``outcome`` all occur, when those in ``given`` do. Both are bit masks."""

    outcome: int
    given: int
    label: str = field(compare=False)


@dataclass(frozen=True)
class Kind:
    """The terms that a process accepts."""

    accepts: Callable[[Term], bool]
    example: str


def _single(term: Term) -> bool:
    return term.outcome.bit_count() == 1


SPECIES = Kind(lambda t: _single(t) and not t.given, "a species, 'A'")
TOGETHER = Kind(lambda t: not _single(t) and not t.given, "species together, 'A:B' or 'A:B:C'")
EFFECT = Kind(
    lambda t: _single(t) and t.given > 0 and not t.outcome & t.given,
    "the effect on one species of others, 'A|B' or 'A|B:C'",
)
REPLACEMENT = Kind(
    lambda t: EFFECT.accepts(t) and t.given.bit_count() == 1, "'A|B', in which A replaces B"
)


class Vocabulary:
    """Makes and reads the terms of one community."""

    def __init__(self, species: list[str]) -> None:
        self.species = species

    def term(self, outcome: tuple[int, ...], given: tuple[int, ...] = ()) -> Term:
        sides = (":".join(self.species[s] for s in side) for side in (outcome, given) if side)
        return Term(sum(1 << s for s in outcome), sum(1 << s for s in given), "|".join(sides))

    def together(self, *orders: int) -> list[Term]:
        """All sets of species of these sizes."""
        indices = range(len(self.species))
        return [self.term(members) for n in orders for members in combinations(indices, n)]

    def effects(self, own: bool = False, others: bool = True) -> list[Term]:
        """The effect on each species of itself, of each other species, or both."""
        pairs = product(range(len(self.species)), repeat=2)
        return [self.term((s,), (r,)) for s, r in pairs if (own if s == r else others)]

    def main(self, process: str, formulas: Any, kind: Kind = SPECIES) -> dict[Term, str]:
        """A formula for each species; one left out of a dict gets an intercept."""
        defaults = dict.fromkeys(self.together(1), "~ 1")
        return self._read(process, formulas, list(defaults), kind, defaults)

    def interactions(
        self, process: str, formulas: Any, terms: list[Term], kind: Kind
    ) -> dict[Term, str]:
        """One formula for all of ``terms``, or a dict, in which a term left out is zero."""
        return self._read(process, formulas, terms, kind, {})

    def _read(
        self, process: str, formulas: Any, terms: list[Term], kind: Kind, defaults: dict[Term, str]
    ) -> dict[Term, str]:
        if formulas is None or isinstance(formulas, str):
            return {} if formulas is None else dict.fromkeys(terms, formulas)
        if not isinstance(formulas, Mapping):
            raise TypeError(
                f"{process} must be a formula such as '~ 1', a dict from term to formula, or "
                f"None; got {formulas!r}."
            )
        chosen: dict[Term, Any] = {}
        for text, formula in formulas.items():
            term = self._parse(process, str(text))
            if not kind.accepts(term):
                raise ValueError(
                    f"{text!r} is not a term of {process}, which takes {kind.example}."
                )
            if term in chosen:
                raise ValueError(f"{process} names the term {text!r} twice. Keep one.")
            chosen[term] = formula
        return {term: f for term, f in (defaults | chosen).items() if f is not None}

    def _parse(self, process: str, text: str) -> Term:
        """Read names from the left, longest first, since a name may itself hold ':' or '|'."""
        sides: list[list[int]] = [[]]
        rest = text
        while True:
            found = [
                (len(name), s, after)
                for s, name in enumerate(map(str.strip, self.species))
                if rest.lstrip().startswith(name)
                and (after := rest.lstrip()[len(name) :].lstrip())[:1] in ("", ":", "|")
            ]
            if not found:
                name = rest.replace("|", ":").split(":")[0].strip()
                raise ValueError(
                    f"Unknown species {name!r} in the term {text!r} of {process}. "
                    + options(name, self.species)
                )
            _, species, rest = max(found)
            if species in sides[-1] or (rest[:1] == "|" and len(sides) == 2):
                raise ValueError(
                    f"The term {text!r} of {process} repeats a species or has two bars. "
                    "Terms look like 'A', 'A:B', 'A|B' or 'A|B:C'."
                )
            sides[-1].append(species)
            if not rest:
                return self.term(*map(tuple, sides))
            sides += [[]] if rest[0] == "|" else []
            rest = rest[1:]
