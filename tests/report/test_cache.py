"""A picture rests on the analysis of its own model."""

import pickle

import dslpop
from dslpop.report.figures.request import analysis_of

REST = " x = 0.5\nx' = x - x^3\n"


def test_a_var_is_not_drawn_as_the_species_before_it():
    species, var = dslpop.loads("species" + REST), dslpop.loads("var" + REST)
    assert species != var
    assert [len(analysis_of(model).equilibria) for model in (species, var)] == [2, 3]


def test_equal_models_keep_their_own_words():
    one, other = (dslpop.loads(f'model "{title}"\nspecies{REST}') for title in "AB")
    assert one == other == pickle.loads(pickle.dumps(one))
    assert hash(one) == hash(other)
    assert analysis_of(one) is analysis_of(one)
    assert analysis_of(other).title == "B"
