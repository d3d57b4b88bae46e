"""Sums of products of operators on single sites, and their algebra."""

import cmath
import functools
import itertools
import math
import numbers
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qpe_toolkit._checks import require_integer
from qpe_toolkit._errors import TooLargeError
from qpe_toolkit.hamiltonians._limits import MAX_TERMS
from qpe_toolkit.hamiltonians.sites._matrices import build_sparse_matrix
from qpe_toolkit.hamiltonians.sites._species import (
    Layout,
    Product,
    Species,
    Word,
    build_word_matrix,
    conjugate_word,
    is_odd,
)
from qpe_toolkit.storage._converter import store_as

#: Where terms cancel to this share of their sizes, what is left is rounding.
_CANCELLED = 1e-14
#: Two operators are equal if they differ by this share of the largest entry of a term.
_EQUAL = 1e-10


@dataclass(frozen=True, eq=False, repr=False)
class SiteOperator:
    r"""A sum of products of operators on single sites. `Sites` builds the factors.

    Operators are added with ``+`` or ``sum``, and multiplied with ``@`` or ``*``. A number stands
    for that multiple of the identity. Any call takes a Hermitian one as a Hamiltonian or as an
    observable.

    A product of bosonic operators has the true matrix elements between the levels that are kept. So
    $b b^\dagger$ is $n + 1$ on the highest level too, and a cut-off can only raise the energies.

    >>> from qpe_toolkit import Sites, Species
    >>> b = Sites(mode=Species.bosons(1, max_occupation=3)).annihilate(0)
    >>> (b @ b.adjoint()).to_matrix().diagonal().real.round(9)
    array([1., 2., 3., 4.])
    """

    _layout: Layout
    _terms: dict[Product, complex]

    # NumPy then leaves the product of one of its numbers with an operator to this class.
    __array_ufunc__ = None

    def adjoint(self) -> "SiteOperator":
        """Return the Hermitian conjugate."""
        terms = {}
        for product, coeff in self._terms.items():
            # To put m odd factors back in order takes m(m − 1)/2 exchanges.
            exchanges = math.comb(len(_list_odd_sites(self._layout, product)), 2)
            conjugate = tuple((site, conjugate_word(word)) for site, word in product)
            terms[conjugate] = (-1) ** exchanges * coeff.conjugate()
        return SiteOperator(self._layout, terms)

    def to_matrix(self) -> Any:
        """Return SciPy's sparse matrix on the levels alone, where site 0 is the lowest digit."""
        return build_sparse_matrix(self._layout, self._terms)

    def __add__(self, other: "SiteOperator | complex") -> "SiteOperator":
        return add_operators(self._layout, [self, self._accept(other)])

    def __radd__(self, other: complex) -> "SiteOperator":
        return self + other

    def __sub__(self, other: "SiteOperator | complex") -> "SiteOperator":
        return self + -self._accept(other)

    def __rsub__(self, other: complex) -> "SiteOperator":
        return -self + other

    def __neg__(self) -> "SiteOperator":
        return -1 * self

    def __mul__(self, other: "SiteOperator | complex") -> "SiteOperator":
        right = self._accept(other)
        if len(self._terms) * len(right._terms) > MAX_TERMS:
            raise TooLargeError(f"this product has more than {MAX_TERMS:,} terms, the limit")
        return _collect_terms(self._layout, _multiply_terms(self, right))

    def __rmul__(self, other: complex) -> "SiteOperator":
        return self * other

    def __matmul__(self, other: "SiteOperator") -> "SiteOperator":
        return self * other

    def __truediv__(self, number: complex) -> "SiteOperator":
        return self * (1 / number)

    def __pow__(self, power: int) -> "SiteOperator":
        product = self._accept(1)
        for _ in range(require_integer("the power of an operator", power, least=0)):
            product = product * self
        return product

    def __repr__(self) -> str:
        return f"<SiteOperator of {len(self._terms)} terms on {self._layout.describe()}>"

    def _accept(self, other: Any) -> "SiteOperator":
        """Return the other side of a sum or a product, as an operator on the same sites."""
        if isinstance(other, SiteOperator):
            require_same_sites(self._layout, other)
            return other
        if not isinstance(other, numbers.Complex):
            raise TypeError(
                "a SiteOperator combines with another one or with a number, got "
                f"{type(other).__name__}"
            )
        return make_operator(self._layout, {(): complex(other)})


def make_operator(layout: Layout, terms: dict[Product, complex]) -> SiteOperator:
    """Return the operator with some terms."""
    return _collect_terms(layout, terms.items())


def get_layout(operator: SiteOperator) -> Layout:
    """Return the sites that an operator is defined on."""
    return operator._layout


def get_terms(operator: SiteOperator) -> dict[Product, complex]:
    """Return an operator's terms, which a caller must not change."""
    return operator._terms


def require_same_sites(layout: Layout, operator: SiteOperator) -> None:
    """Refuse an operator on other sites, or in another code. Its qubits mean something else."""
    if operator._layout != layout:
        raise ValueError(
            f"an operator is on other Sites ({operator._layout.describe()}) than these "
            f"({layout.describe()}), or their species have other names"
        )


def add_operators(layout: Layout, operators: Iterable[SiteOperator]) -> SiteOperator:
    """Add many operators at once."""
    terms = itertools.chain.from_iterable(operator._terms.items() for operator in operators)
    return _collect_terms(layout, terms)


def move_sites(operator: SiteOperator, destinations: list[int]) -> SiteOperator:
    """Return the operator after each site has moved to another of its species."""
    layout = operator._layout
    terms = []
    for product, coeff in operator._terms.items():
        sign, moved = _sort_factors(layout, [(destinations[site], word) for site, word in product])
        terms.append((moved, sign * coeff))
    return _collect_terms(layout, terms)


def commute_with_sum(operator: SiteOperator, sites: list[int], letter: str) -> SiteOperator:
    """Return the commutator of an operator with the sum of one even letter over some sites."""
    summed = set(sites)
    terms = []
    for product, coeff in operator._terms.items():
        for place, (site, word) in enumerate(product):
            if site not in summed:
                continue
            before, after = product[:place], product[place + 1 :]
            terms.append(((*before, (site, (*word, letter)), *after), coeff))
            terms.append(((*before, (site, (letter, *word)), *after), -coeff))
    return _collect_terms(operator._layout, terms)


def is_negligible(operator: SiteOperator, beside: SiteOperator) -> bool:
    """Tell whether an operator is 0 but for rounding, on the scale of another."""
    if not operator._terms:
        return True
    sizes = [_measure_term(beside._layout, *term) for term in beside._terms.items() if term[0]]
    constant = abs(beside._terms.get((), 0))
    tolerance = _EQUAL * max(sizes, default=0) + _CANCELLED * constant
    return all(abs(entry) <= tolerance for entry in expand_in_entries(operator).values())


def expand_in_entries(operator: SiteOperator) -> dict[tuple[Any, ...], complex]:
    """Return an operator's coefficients in a basis, which unlike its words are unique.

    On each site the basis is the identity, and every |a⟩⟨b| but |0⟩⟨0|. A key has the site, a and b
    of each factor that is no identity.
    """
    site_species = operator._layout.site_species
    entries: dict[tuple[Any, ...], complex] = defaultdict(complex)
    for product, coeff in operator._terms.items():
        expanded: list[tuple[tuple[Any, ...], complex]] = [((), coeff)]
        for site, word in product:
            identity, units = _expand_word(site_species[site], word)
            longer = [(key, part * identity) for key, part in expanded if identity]
            for (key, part), (row, column, entry) in itertools.product(expanded, units):
                longer.append(((*key, (site, row, column)), part * entry))
            expanded = longer
        for key, part in expanded:
            entries[key] += part
    return entries


@functools.lru_cache(maxsize=1024)
def _expand_word(species: Species, word: Word) -> tuple[float, list[tuple[int, int, float]]]:
    matrix = build_word_matrix(species, word)
    rest = matrix - matrix[0, 0] * np.eye(len(matrix))
    units = [(row, column, rest[row, column]) for row, column in np.argwhere(rest).tolist()]
    return matrix[0, 0], units


def _measure_term(layout: Layout, product: Product, coeff: complex) -> float:
    """Return the size of a term's largest entry."""
    matrices = [build_word_matrix(layout.site_species[site], word) for site, word in product]
    return abs(coeff) * math.prod(np.abs(matrix).max() for matrix in matrices)


def _collect_terms(layout: Layout, terms: Iterable[tuple[Product, complex]]) -> SiteOperator:
    """Add up the terms with the same words, and drop those that cancel."""
    sums: dict[Product, complex] = defaultdict(complex)
    sizes: dict[Product, float] = defaultdict(float)
    for product, coeff in terms:
        if not cmath.isfinite(coeff):
            raise ValueError(f"an operator's coefficient must be finite, got {coeff}")
        sums[product] += coeff
        sizes[product] += abs(coeff)
    kept = {key: total for key, total in sums.items() if abs(total) > _CANCELLED * sizes[key]}
    return SiteOperator(layout, kept)


def _multiply_terms(left: SiteOperator, right: SiteOperator) -> Iterator[tuple[Product, complex]]:
    pairs = itertools.product(left._terms.items(), right._terms.items())
    for (first, first_coeff), (second, second_coeff) in pairs:
        sign, product = _sort_factors(left._layout, [*first, *second])
        yield product, sign * first_coeff * second_coeff


def _sort_factors(layout: Layout, factors: list[tuple[int, Word]]) -> tuple[int, Product]:
    """Order factors by their sites, join those of one site, and return the sign that this takes."""
    odd_sites = _list_odd_sites(layout, factors)
    exchanges = sum(first > second for first, second in itertools.combinations(odd_sites, 2))
    words: dict[int, Word] = defaultdict(tuple)
    for site, word in factors:
        words[site] += word
    return (-1) ** exchanges, tuple(sorted(words.items()))


def _list_odd_sites(layout: Layout, factors: Iterable[tuple[int, Word]]) -> list[int]:
    return [site for site, word in factors if is_odd(layout.site_species[site], word)]


class _StoredTerm(NamedTuple):
    """A coefficient, and each site's word with blanks between its letters."""

    coefficient: complex
    sites: tuple[int, ...]
    words: tuple[str, ...]


class _StoredOperator(NamedTuple):
    layout: Layout
    terms: tuple[_StoredTerm, ...]


def _describe_operator(operator: SiteOperator) -> _StoredOperator:
    terms = []
    for product, coeff in operator._terms.items():
        sites = tuple(site for site, _ in product)
        terms.append(_StoredTerm(coeff, sites, tuple(" ".join(word) for _, word in product)))
    return _StoredOperator(operator._layout, tuple(terms))


def _restore_operator(stored: _StoredOperator) -> SiteOperator:
    """A file may have been damaged, so each word must fit its site."""
    site_species = stored.layout.site_species
    terms = []
    for coeff, sites, words in stored.terms:
        factors = [(site, tuple(word.split())) for site, word in zip(sites, words, strict=True)]
        for site, word in factors:
            require_integer("a site", site, least=0, most=len(site_species) - 1)
            build_word_matrix(site_species[site], word)
        sign, product = _sort_factors(stored.layout, factors)
        terms.append((product, sign * coeff))
    return _collect_terms(stored.layout, terms)


store_as(SiteOperator, _StoredOperator, _describe_operator, _restore_operator)
