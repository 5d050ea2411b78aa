"""A model that does not use SS3's quirks neither shows them nor traces them."""

import dataclasses
import inspect

import pytest
from small import stock

import jaxss as ss
from jaxss.io.toml_writer import model_text
from jaxss.stock.advice import advisor, forecast
from jaxss.stock.quirks import Quirks

PUBLIC = [x for x in (getattr(ss, name) for name in ss.__all__) if inspect.isclass(x) and issubclass(x, Quirks)]


def quirks_of(cls):
    bases = [base for base in Quirks.__subclasses__() if issubclass(cls, base)]
    return [name for base in bases for name in inspect.get_annotations(base) if name != "_"]


@pytest.mark.parametrize("cls", PUBLIC)
def test_quirks_are_a_components_last_arguments_and_are_not_in_its_docstrings(cls):
    arguments, quirks = list(inspect.signature(cls).parameters), quirks_of(cls)
    assert quirks and set(quirks) <= set(arguments[-len(quirks) - 1 :])  # one keyword may lie among them
    assert not [name for name in quirks for base in cls.__mro__ if name in (base.__doc__ or "")]


def test_a_quirk_is_given_by_position_or_name_and_is_shown_only_if_it_is_set(tmp_path):
    plain = stock(advice=ss.Advice(forecast=ss.Forecast()))
    shown = model_text(plain) + repr((plain.advice, plain.females, plain.fleets, plain.recruitment))
    assert not [name for cls in PUBLIC for name in quirks_of(cls) if name in shown]
    advice = ss.Advice(ss.ReferencePoints(), ss.Forecast(stale_movement=True), ss.Status(), (), "compared")
    ss.write(dataclasses.replace(plain, advice=advice), tmp_path / "model.toml")
    again = ss.read(tmp_path / "model.toml").advice
    assert again.searches == "compared" and again.forecast.stale_movement and "stale_movement=True" in repr(again)
    with pytest.raises(ss.InputError, match=r"Advice\.searches is 'SS3'"):
        ss.Advice(searches="SS3")


def test_ss3s_searches_are_traced_only_if_they_are_asked_for(monkeypatch):
    def refuse(*_):
        raise NotImplementedError

    monkeypatch.setattr(advisor, "search_benchmarks", refuse)
    monkeypatch.setattr(forecast, "secant_f", refuse)
    advice = ss.Advice(forecast=ss.Forecast(2, catches={"year": [2009], "fleet": "trawl", "catch": 40.0}))
    assert ss.evaluate(stock(advice=advice))._report.derived["forecast_catch"][0] == pytest.approx(40)
    with pytest.raises(NotImplementedError):
        ss.evaluate(stock(advice=dataclasses.replace(advice, searches="compared")))
