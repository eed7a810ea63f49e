"""What `help()` and the reference show: examples that run, and signatures that can be read."""

import doctest
import inspect

import pytest

import kalpick
from kalpick import reference

MODULES = [kalpick, *(getattr(kalpick, name) for name in kalpick._MODULES), reference.bank, reference.numpy.bank]
PUBLIC = {f"{module.__name__}.{name}": getattr(module, name) for module in MODULES for name in module.__all__}
PUBLIC |= {module.__name__: module for module in MODULES}
WITH_EXAMPLES = [name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")]


def test_each_main_function_has_an_example():
    main = """pick Picker read_picks detect compare archive.run plot.record plot.section plot.catalogue plot.bank
        bank.run bank.events medkf.run noise.fit ratios.sta_lta ratios.mer kalman.filter kalman.smooth wavelet.denoise
        arma.denoise arma.identify gather.first_breaks gather.separate synthetic.network"""
    assert [name for name in main.split() if f"kalpick.{name}" not in WITH_EXAMPLES] == []


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = dict(vars(PUBLIC[name])) if inspect.ismodule(PUBLIC[name]) else {}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0


def test_no_signature_spells_out_a_type_alias():
    signatures = {
        name: str(inspect.signature(thing))
        for name, thing in PUBLIC.items()
        if inspect.isfunction(thing) or (inspect.isclass(thing) and not issubclass(thing, Exception))
    }
    assert [name for name, text in signatures.items() if "numpy._typing" in text or "numpy.ndarray[" in text] == []
